"""Matching by projection: which mapped points should be in view from a pose, and where the picture has them."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Bools, Bytes, Floats, Ints
from wayfix.sensors.keyframes.patches import HALF_SIDE, SCORE, SECOND_SCORE, find_patches
from wayfix.sensors.keyframes.projection import MIN_DEPTH, from_pixels, project, to_pixels
from wayfix.sensors.keyframes.view import CameraView
from wayfix.site.keyframes import MapPoints

# A patch is looked for only if its pixels measure between these in the picture's pixels, along every direction.
MIN_STRETCH = 0.5  # Below this, the picture no longer resolves its detail.
MAX_STRETCH = 10.0
MAX_ZOOM = 3.0  # times as near as it was taken from. Nearer, its depth and its slant are too poorly known.

MIN_SCORE = 0.8  # the ZNCC of a match
MIN_LEAD = 0.05  # of its ZNCC over any other place's in the window. An edge or a brick wall has none.
PATCH_SIGMA = 0.15  # patch pixels, by which a match may be off
PIXEL_SIGMA = 0.2  # pixels of the picture, likewise
SLANT_SIGMA = 0.5  # patch pixels that a match may be off for each radian by which the viewing direction has changed
DISPARITY_RADIUS = 3  # patch pixels about its expected place in the right eye
NO_DEPTH_SIGMA = 1e3  # per metre, for a match whose depth was not measured

# A pixel and its four neighbours, over which a depth camera's noise is averaged.
CROSS = np.array([(0, 0), (-2, 0), (2, 0), (0, -2), (0, 2)])


class InView(NamedTuple):
    """The points that a camera should see. Each array has a row for each."""

    points: Ints
    """Their indices."""
    pixels: Floats
    inverse_depths: Floats
    warps: Floats
    """From a step in the patch to a step in the picture."""
    inverse_depth_slopes: Floats
    """(n, 2): what a step in the patch adds to the inverse depth."""
    turns: Floats
    """Radians between the present viewing direction and the patch's own."""
    zooms: Floats
    """How many times as near the camera is as the one that took the patch."""

    def take(self, chosen: Ints | Bools) -> "InView":
        return InView(*(array[chosen] for array in self))

    @property
    def sizes(self) -> Floats:
        """The side of a patch's pixel in the picture's pixels."""
        return np.asarray(np.sqrt(np.abs(_determinants(self.warps))))

    @property
    def unlikeness(self) -> Floats:
        """How much the viewpoint differs from the patch's own. The less, the likelier is a match."""
        return np.asarray(self.turns + np.abs(np.log(self.zooms)))


class Matches(NamedTuple):
    """Each array has a row for each point that was found."""

    points: Ints
    measurements: Floats
    """As in `projection`."""
    covariances: Floats

    def take(self, chosen: Ints | Bools) -> "Matches":
        return Matches(*(array[chosen] for array in self))


def in_view(view: CameraView, points: MapPoints, camera_pose: Floats, calibration: Floats) -> InView:
    """Return the points that lie in the picture, face the camera, and are not too near or far. Some may be hidden."""
    height, width = view.grey.shape
    rays = points.positions - camera_pose[:3, 3]
    optical = rays @ camera_pose[:3, :3]
    rough_pixels = to_pixels(view.camera, optical / np.maximum(optical[:, 2:], MIN_DEPTH))
    is_inside = (optical[:, 2] > MIN_DEPTH) & np.all((rough_pixels > 0) & (rough_pixels < (width, height)), axis=1)
    indices = np.flatnonzero(is_inside)

    projection = project(camera_pose, calibration, points.positions[indices])
    pixels = to_pixels(view.camera, projection.expected)
    slopes = projection.by_point @ points.axes[indices].mT
    warps = slopes[:, :2] * [[view.camera.fx], [view.camera.fy]]
    distances = np.linalg.norm(rays[indices], axis=1)
    mapped_distances = np.linalg.norm(points.rays[indices], axis=1)
    cosines = np.sum(rays[indices] * points.rays[indices], axis=1) / (distances * mapped_distances)
    turns = np.arccos(cosines.clip(-1, 1))
    seen = InView(indices, pixels, projection.expected[:, 2], warps, slopes[:, 2], turns, mapped_distances / distances)

    least, most = _stretches(warps)
    margins = HALF_SIDE * np.abs(warps).sum(axis=2)
    is_whole = np.all((pixels > margins) & (pixels < (width, height) - margins - 1), axis=1)
    return seen.take(is_whole & (least > MIN_STRETCH) & (most < MAX_STRETCH) & (seen.zooms < MAX_ZOOM))


def spread_out(view: CameraView, pixels: Floats, costs: Floats, count: int) -> Ints:
    """Return the indices of up to `count` pixels: the cheapest in each part of the picture, then the next best."""
    cell = math.sqrt(view.grey.size / count)
    cells = (pixels // cell) @ (1, view.grey.shape[1])
    order = np.lexsort((costs, cells))
    ranks = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    return np.asarray(order[np.lexsort((costs[order], ranks))[:count]])


def match(view: CameraView, points: MapPoints, sought: InView, radius: int) -> Matches:
    """Look for points within `radius` patch pixels of where they should be, and measure those that are found."""
    found = find_patches(view.pyramid, points.patches[sought.points], sought.pixels, sought.warps, radius)
    is_found = (found[:, SCORE] > MIN_SCORE) & (found[:, SCORE] > found[:, SECOND_SCORE] + MIN_LEAD)
    sought = sought.take(is_found)
    pixels = found[is_found, :2]
    inverse_depths = measure_inverse_depths(view, points.patches, sought._replace(pixels=pixels))
    has_depth = np.isfinite(inverse_depths)

    patch_sigmas = np.hypot(PATCH_SIGMA, SLANT_SIGMA * sought.turns)
    in_pixels = sought.warps @ sought.warps.mT * patch_sigmas[:, None, None] ** 2 + PIXEL_SIGMA**2 * np.eye(2)
    depth_sigmas = view.inverse_depth_sigma * np.sqrt(np.maximum(sought.sizes, 1.0))
    covariances = np.zeros((len(pixels), 3, 3))
    covariances[:, :2, :2] = in_pixels / (view.camera.fx * view.camera.fy)
    covariances[:, 2, 2] = np.where(has_depth, depth_sigmas, NO_DEPTH_SIGMA) ** 2
    measurements = np.column_stack([from_pixels(view.camera, pixels), np.where(has_depth, inverse_depths, 0.0)])
    return Matches(sought.points, measurements, covariances)


def measure_inverse_depths(view: CameraView, patches: Bytes, found: InView) -> Floats:
    """Return the inverse depth of points at their pixels, or NaN. A stereo camera looks for them in its other eye."""
    if view.right_pyramid is None:
        return np.asarray(view.inverse_depths(found.pixels[:, None] + CROSS).mean(axis=1))
    to_disparity = view.camera.fx * view.camera.baseline
    expected = found.pixels - np.outer(found.inverse_depths, (to_disparity, 0))

    # A slanted patch is sheared in the right eye, since its disparity changes across it.
    warps = found.warps.copy()
    warps[:, 0] -= to_disparity * found.inverse_depth_slopes
    in_right = find_patches(view.right_pyramid, patches[found.points], expected, warps, DISPARITY_RADIUS)
    disparities = found.pixels[:, 0] - in_right[:, 0]
    return np.where(in_right[:, SCORE] > MIN_SCORE, disparities / to_disparity, math.nan)


def _determinants(warps: Floats) -> Floats:
    return np.asarray(warps[:, 0, 0] * warps[:, 1, 1] - warps[:, 0, 1] * warps[:, 1, 0])


def _stretches(warps: Floats) -> tuple[Floats, Floats]:
    """Return the two singular values of each warp. The lesser is negative if the patch is seen from behind."""
    turning = np.hypot(warps[:, 0, 0] + warps[:, 1, 1], warps[:, 1, 0] - warps[:, 0, 1]) / 2
    mirroring = np.hypot(warps[:, 0, 0] - warps[:, 1, 1], warps[:, 1, 0] + warps[:, 0, 1]) / 2
    return turning - mirroring, turning + mirroring

"""Choosing the patches of a picture that become mapped points."""

import cv2
import numpy as np

from wayfix.core.arrays import Bools, Bytes, Floats
from wayfix.sensors.keyframes.matching import InView, Matches, measure_inverse_depths
from wayfix.sensors.keyframes.patches import HALF_SIDE
from wayfix.sensors.keyframes.projection import from_pixels, project
from wayfix.sensors.keyframes.view import CameraView
from wayfix.site.keyframes import PATCH_SIDE, MapPoints

# For each level of the pyramid that patches are cut from, the most that one picture holds.
MOST_POINTS = (160, 90, 30)
SPACING_SHARE = 0.6  # of the spacing of that many points on an even grid, that two patches must be apart
# The weaker eigenvalue of a patch's gradients, as OpenCV scales it: about one grey level a pixel. Less is noise.
MIN_CORNER_STRENGTH = 4e-5
# In standard deviations of the inverse depth, how far a point must be from infinity. Further ones are too vague.
MIN_INVERSE_DEPTH = 15.0
PIXEL_SIGMA = 0.2  # of a patch's centre in its own picture

# The plane under a patch is fitted to a square grid of depths about it.
PLANE_REACH = 10.0  # patch pixels from the centre
PLANE_GRID = np.stack(np.meshgrid(*[np.linspace(-PLANE_REACH, PLANE_REACH, 7)] * 2), axis=-1).reshape(-1, 2)
MIN_DEPTH_SHARE = 0.7  # of the grid that must have a depth
MAX_ROUGHNESS = 2.0  # of the depths about the plane, in standard deviations. More is an outline, which moves.
MAX_RELATIVE_ROUGHNESS = 0.02  # Or else this share of the depth, which allows for a bumpy surface nearby.


def new_points(view: CameraView, camera_pose: Floats, key_frame: int, taken: InView) -> tuple[MapPoints, Matches]:
    """Return points for the corners of a picture that no point of `taken` covers, and their measurements in it."""
    parts = [_points_at_level(view, camera_pose, key_frame, taken, level) for level in range(len(MOST_POINTS))]
    points = MapPoints.joined([points for points, _ in parts])
    measurements = np.concatenate([measurements for _, measurements in parts])
    return points, Matches(np.arange(len(points)), measurements, _noise(view, len(points)))


def _points_at_level(
    view: CameraView, camera_pose: Floats, key_frame: int, taken: InView, level: int
) -> tuple[MapPoints, Floats]:
    """Return the new points of one level of the pyramid, and their measurements."""
    size = 2**level
    is_of_level = np.abs(np.log2(taken.sizes) - level) < 1
    corners = _corners(view, level, taken.pixels[is_of_level] / size)
    inverse_depths, slopes, is_flat = _planes(view, (corners + HALF_SIDE) * size, size)
    corners = corners[is_flat]
    pixels = (corners + HALF_SIDE) * size
    steps = np.arange(PATCH_SIDE)
    patches = view.pyramid[level][corners[:, 1, None, None] + steps[:, None], corners[:, 0, None, None] + steps]

    # The dense depth is rough, so each patch's own is measured as it will be when it is seen again.
    count = len(corners)
    warps = np.tile(np.eye(2) * size, (count, 1, 1))
    seen = InView(
        np.arange(count), pixels, inverse_depths[is_flat], warps, slopes[is_flat], np.zeros(count), np.ones(count)
    )
    measured = measure_inverse_depths(view, patches, seen)
    is_near = measured > MIN_INVERSE_DEPTH * view.inverse_depth_sigma
    seen = seen._replace(inverse_depths=measured).take(is_near)
    return _placed_in_map(view, camera_pose, key_frame, patches[is_near], seen)


def _placed_in_map(
    view: CameraView, camera_pose: Floats, key_frame: int, patches: Bytes, seen: InView
) -> tuple[MapPoints, Floats]:
    """Return the mapped points for patches that a key frame sees, and their measurements."""
    count = len(patches)
    measurements = np.column_stack([from_pixels(view.camera, seen.pixels), seen.inverse_depths])
    in_camera = np.column_stack([measurements[:, :2], np.ones(count)]) / measurements[:, 2:]
    rays = in_camera @ camera_pose[:3, :3].T
    positions = camera_pose[:3, 3] + rays

    # These Jacobians carry the measurement's noise, and a step across the patch, into the map's frame.
    by_measurement = np.linalg.inv(project(camera_pose, np.zeros(3), positions).by_point)
    image_steps = seen.warps / [[view.camera.fx], [view.camera.fy]]
    by_patch_step = np.concatenate([image_steps, seen.inverse_depth_slopes[:, None]], axis=1)
    points = MapPoints(
        positions=positions,
        covariances=by_measurement @ _noise(view, count) @ by_measurement.mT,
        patches=patches,
        axes=np.ascontiguousarray((by_measurement @ by_patch_step).mT),
        rays=rays,
        key_frames=np.full(count, key_frame, np.int32),
        is_distinctive=np.ones(count, bool),
    )
    return points, measurements


def _corners(view: CameraView, level: int, taken: Floats) -> Floats:
    """Return the top left pixels of new patches on a level, at Shi-Tomasi corners that no other patch is near."""
    height, width = (side >> level for side in view.grey.shape)
    image = view.pyramid[level, :height, :width]
    spacing = round(SPACING_SHARE * np.sqrt(image.size / MOST_POINTS[level]))
    is_open = np.zeros((height, width), np.uint8)
    is_open[PATCH_SIDE:-PATCH_SIDE, PATCH_SIDE:-PATCH_SIDE] = 1
    for pixel in taken.round().astype(int).tolist():
        cv2.circle(is_open, pixel, spacing, (0,), -1)
    wanted = max(MOST_POINTS[level] - len(taken), 1)
    found, strengths = cv2.goodFeaturesToTrackWithQuality(image, wanted, 1e-4, spacing, is_open, blockSize=7)
    if found is None:
        return np.empty((0, 2), int)
    return np.asarray(found[strengths.ravel() > MIN_CORNER_STRENGTH, 0].astype(int) - PATCH_SIDE // 2)


def _planes(view: CameraView, pixels: Floats, size: int) -> tuple[Floats, Floats, Bools]:
    """Fit a plane to the depth about each pixel. Inverse depth is linear in the pixel on a plane.

    Returns the inverse depth at the pixel, its slopes for a step in the patch, and whether the plane fits.
    """
    samples = view.inverse_depths(pixels[:, None] + PLANE_GRID * size)
    is_known = np.isfinite(samples)
    samples = np.nan_to_num(samples)
    design = is_known[..., None] * np.column_stack([np.ones(len(PLANE_GRID)), PLANE_GRID])
    planes = np.linalg.solve(design.mT @ design + 1e-6 * np.eye(3), design.mT @ samples[..., None])
    squares = np.sum((samples - (design @ planes)[..., 0]) ** 2, axis=1)
    roughness = np.sqrt(squares / np.maximum(is_known.sum(axis=1), 1))
    allowed = np.maximum(MAX_ROUGHNESS * view.inverse_depth_sigma, MAX_RELATIVE_ROUGHNESS * planes[:, 0, 0])
    return planes[:, 0, 0], planes[:, 1:, 0], (is_known.mean(axis=1) > MIN_DEPTH_SHARE) & (roughness < allowed)


def _noise(view: CameraView, count: int) -> Floats:
    """Return the covariance of each new point's measurement."""
    sigmas = [PIXEL_SIGMA / view.camera.fx, PIXEL_SIGMA / view.camera.fy, view.inverse_depth_sigma]
    return np.tile(np.diag(sigmas) ** 2, (count, 1, 1))

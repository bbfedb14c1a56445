"""SIFT features with depth, and where they put a camera among mapped ones."""

from dataclasses import dataclass

import numpy as np

from wayfix.core.arrays import Bytes, Floats, Ints
from wayfix.core.messages import ColourImage, DepthImage
from wayfix.core.se3 import fit_rigid
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.sensors.cameras.sift import (
    find_sift,
    rooted,  # released copies of `sightings` import it from here
)

NEAREST = 0.3  # m, below which depth cameras measure nothing
FARTHEST = 8.0  # m, beyond which their depth is mostly noise
ALIKE = 0.85  # the least cosine between two descriptors of one thing

# Where the depth differs among a pixel and four neighbours, the feature is on an outline, which is no fixed point.
CROSS = np.array([[0, -2, 2, 0, 0], [0, 0, 0, -2, 2]])  # rows, and columns
MAX_DEPTH_STEP = 100  # mm for each metre of depth

# Two measurements of a point may differ by a constant and by the depth's noise, which grows with its square.
NEAR_TOLERANCE = 0.04  # m
TOLERANCE_GROWTH = 0.008  # m for each square metre

RANSAC_TRIALS = 300  # enough if a quarter of the matches are right
MIN_INLIERS = 10  # Three fix a pose, and a few more may agree with a wrong one by chance.
REFITS = 3  # on the inliers, which then hardly change any more
MIN_INLIER_FIT = 0.5  # A match's fit falls from 1 to 0 at twice its tolerance, so this is at 1.4 times.

_rigid = fit_rigid  # its earlier name


@dataclass(frozen=True, eq=False)
class Features:
    points: Floats
    """In the optical frame."""
    descriptors: Bytes


@dataclass(frozen=True, eq=False)
class Placing:
    camera: Floats
    """The optical frame on the map, 4 x 4."""
    features: Ints
    landmarks: Ints
    """The pairs that agree with it."""


def find_features(colour: ColourImage, depth: DepthImage) -> Features:
    """Return the picture's SIFT features that have a sound depth."""
    pixels, descriptors = find_sift(colour)
    camera = Pinhole.of(depth)
    height, width = depth.pixels.shape
    u, v = pixels.T
    if colour.fx:
        u = (u - colour.cx) / colour.fx * camera.fx + camera.cx
        v = (v - colour.cy) / colour.fy * camera.fy + camera.cy
    else:  # registered to the depth
        u = u * width / colour.pixels.shape[1]
        v = v * height / colour.pixels.shape[0]

    rows = np.clip(np.rint(v).astype(int)[:, None] + CROSS[0], 0, height - 1)
    columns = np.clip(np.rint(u).astype(int)[:, None] + CROSS[1], 0, width - 1)
    millimetres = depth.pixels[rows, columns]
    z = millimetres[:, 0] / 1000
    is_sound = (z > NEAREST) & (z < FARTHEST) & (np.ptp(millimetres, axis=1) < MAX_DEPTH_STEP * z)
    is_sound &= (u >= 0) & (u < width) & (v >= 0) & (v < height)
    return Features(camera.points(u, v, z)[is_sound], descriptors[is_sound])


def tolerances(points: Floats) -> Floats:
    """Return how far two measurements of each point may lie apart, in metres."""
    return np.asarray(NEAR_TOLERANCE + TOLERANCE_GROWTH * np.sum(points**2, axis=1))


def place(
    features: Features, points: Floats, roots: Floats, rng: np.random.Generator, min_inliers: int = MIN_INLIERS
) -> Placing | None:
    """Match by descriptor, and keep the largest set of matches that one rigid motion explains.

    `points` are the mapped landmarks, and `roots` their RootSIFT descriptors.
    """
    if min(len(features.points), len(points)) < min_inliers:
        return None
    cosines = rooted(features.descriptors) @ roots.T
    nearest = cosines.argmax(axis=1)
    similarities = cosines[np.arange(len(nearest)), nearest]
    order = np.argsort(-similarities)[: np.count_nonzero(similarities > ALIKE)]
    order = order[np.sort(np.unique(nearest[order], return_index=True)[1])]  # one feature for a landmark
    if len(order) < min_inliers:
        return None

    seen = features.points[order]
    mapped = points[nearest[order]]
    allowed = tolerances(seen)
    samples = (rng.random((RANSAC_TRIALS, 3)) ** 2 * len(order)).astype(int)  # The most similar are tried most.
    cameras = fit_rigid(seen[samples], mapped[samples], np.ones((RANSAC_TRIALS, 3)))
    for _ in range(REFITS):
        moved = seen @ cameras[:, :3, :3].mT + cameras[:, None, :3, 3]
        fits = np.maximum(1 - np.sum((moved - mapped) ** 2, axis=2) / (2 * allowed) ** 2, 0)
        best_fits = fits[fits.sum(axis=1).argmax()]
        is_inlier = best_fits > MIN_INLIER_FIT
        if np.count_nonzero(is_inlier) < min_inliers:
            return None
        cameras = fit_rigid(seen[None], mapped[None], (best_fits / allowed)[None] ** 2)
    return Placing(cameras[0], order[is_inlier], nearest[order[is_inlier]])


def polar(points: Floats, camera: Floats) -> tuple[Floats, Floats]:
    """Return ranges and bearings on the floor plan, given the optical frame on the base."""
    x, y, _ = (points @ camera[:3, :3].T + camera[:3, 3]).T
    return np.hypot(x, y), np.arctan2(y, x)


def spread_out(bearings: Floats, count: int) -> Ints:
    """Return the indices of so many bearings, evenly from right to left."""
    return np.argsort(bearings).take(np.linspace(0, len(bearings) - 1, min(count, len(bearings))).astype(int))

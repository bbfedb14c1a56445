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

NEAREST, FARTHEST = 0.3, 8.0  # m
ALIKE = 0.85  # the least cosine between two descriptors of one thing
CROSS = np.array([[0, -2, 2, 0, 0], [0, 0, 0, -2, 2]])  # a pixel and four neighbours
TRIALS, FEWEST = 300, 10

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
    (pixels, descriptors), camera = find_sift(colour), Pinhole.of(depth)
    u, v = pixels.T
    if colour.fx:
        u, v = (u - colour.cx) / colour.fx * camera.fx + camera.cx, (v - colour.cy) / colour.fy * camera.fy + camera.cy
    else:  # registered to the depth
        u, v = u * depth.pixels.shape[1] / colour.pixels.shape[1], v * depth.pixels.shape[0] / colour.pixels.shape[0]
    height, width = depth.pixels.shape
    rows, columns = (np.rint(axis).astype(int)[:, None] for axis in (v, u))
    cross = depth.pixels[np.clip(rows + CROSS[0], 0, height - 1), np.clip(columns + CROSS[1], 0, width - 1)]
    z = cross[:, 0] / 1000
    good = (z > NEAREST) & (z < FARTHEST) & (np.ptp(cross, axis=1) < 100 * z)  # not on an outline, which moves
    good &= (u >= 0) & (u < width) & (v >= 0) & (v < height)
    return Features(camera.points(u, v, z)[good], descriptors[good])


def tolerances(points: Floats) -> Floats:
    """How far two measurements of a point may lie apart, in metres. Depth noise grows with the square."""
    return np.asarray(0.04 + 0.008 * np.sum(points**2, axis=1))


def place(features: Features, points: Floats, roots: Floats, rng: np.random.Generator) -> Placing | None:
    """Match by descriptor, and keep the largest set of matches that one rigid motion explains."""
    if min(len(features.points), len(points)) < FEWEST:
        return None
    cosines = rooted(features.descriptors) @ roots.T
    nearest = cosines.argmax(axis=1)
    likeness = cosines[np.arange(len(nearest)), nearest]
    order = np.argsort(-likeness)[: np.count_nonzero(likeness > ALIKE)]
    order = order[np.sort(np.unique(nearest[order], return_index=True)[1])]  # one feature for a landmark
    if len(order) < FEWEST:
        return None
    seen, mapped = features.points[order], points[nearest[order]]
    allowed = tolerances(seen)
    samples = (rng.random((TRIALS, 3)) ** 2 * len(order)).astype(int)  # the likest are tried most
    cameras = fit_rigid(seen[samples], mapped[samples], np.ones((TRIALS, 3)))
    for _ in range(3):
        moved = seen @ cameras[:, :3, :3].mT + cameras[:, None, :3, 3]
        fits = np.maximum(1 - np.sum((moved - mapped) ** 2, axis=2) / (2 * allowed) ** 2, 0)
        fits = fits[fits.sum(axis=1).argmax()]
        if np.count_nonzero(inliers := fits > 0.5) < FEWEST:
            return None
        cameras = fit_rigid(seen[None], mapped[None], (fits / allowed)[None] ** 2)
    return Placing(cameras[0], order[inliers], nearest[order[inliers]])


def polar(points: Floats, camera: Floats) -> tuple[Floats, Floats]:
    """Ranges and bearings on the floor plan, given the optical frame on the base."""
    x, y, _ = (points @ camera[:3, :3].T + camera[:3, 3]).T
    return np.hypot(x, y), np.arctan2(y, x)


def spread_out(bearings: Floats, count: int) -> Ints:
    """So many of them, evenly from right to left."""
    return np.argsort(bearings).take(np.linspace(0, len(bearings) - 1, min(count, len(bearings))).astype(int))

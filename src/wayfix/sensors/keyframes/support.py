"""Whether a picture bears out a pose: by the mapped points that are found, and those that should be and are not.

Points on one poster stand or fall together, so they are judged by the spot: a small cube of the site. One poster or
one door that hangs in two places then explains a few spots, and leaves all those around it unexplained.
"""

from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Bools, Floats, Ints
from wayfix.sensors.keyframes.tracking import Fit
from wayfix.sensors.keyframes.view import CameraView
from wayfix.site.keyframes import MapPoints

SPOT_SIDE = 0.25  # times the usual distance from which the site's points were seen
MIN_POINTS_OF_SPOT = 2  # that are found or missed, for it to be judged
MIN_FOUND_SHARE = 0.3  # of those, for it to count as explained

# A point is due if it is seen from about where its patch was taken. From elsewhere, missing it proves nothing.
MAX_DUE_UNLIKENESS = 0.8
# It is hidden if the depth there is nearer by this share, and by as many of the camera's standard deviations.
HIDDEN_SHARE = 0.1
HIDDEN_SIGMAS = 3.0

# Two patches look alike from this ZNCC on. A point is distinctive if few of a sample of the others look like it.
ALIKE_SCORE = 0.85
SAMPLE = 3000
MAX_LOOK_ALIKES = 1
BATCH = 4096  # patches that are compared with the sample at a time, to bound memory


def spots_of(points: MapPoints) -> Ints:
    """Return the number of each point's spot."""
    side = SPOT_SIDE * np.median(np.linalg.norm(points.rays, axis=1))
    _, numbers = np.unique(points.positions // side, axis=0, return_inverse=True)
    return numbers


class Tally(NamedTuple):
    """How many of one spot's points were found, and how many were missed that should have been."""

    found: float
    missed: float
    normal: Floats
    """The direction in which its surface faces."""

    @property
    def is_explained(self) -> bool:
        return self.found >= MIN_FOUND_SHARE * (self.found + self.missed)


def tally_spots(
    view: CameraView, points: MapPoints, spots: Ints, fit: Fit, *, sees_depth: bool = True
) -> dict[int, Tally]:
    """Return the tally of each spot that a picture says something of. Without depth, no point counts as hidden."""
    sought = fit.sought.take(points.is_distinctive[fit.sought.points])
    is_found = np.isin(sought.points, fit.inliers.points)
    is_missed = ~is_found & (sought.unlikeness < MAX_DUE_UNLIKENESS)
    if sees_depth:
        nearest_visible = (1 + HIDDEN_SHARE) * sought.inverse_depths + HIDDEN_SIGMAS * view.inverse_depth_sigma
        is_missed &= view.inverse_depths(sought.pixels) < nearest_visible

    numbers, of_point = np.unique(spots[sought.points], return_inverse=True)
    found = np.bincount(of_point, is_found)
    missed = np.bincount(of_point, is_missed)
    normals = np.zeros((len(numbers), 3))
    np.add.at(normals, of_point, normals_of(points.axes[sought.points]))
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)
    judged = np.flatnonzero(found + missed >= MIN_POINTS_OF_SPOT)
    return {int(numbers[i]): Tally(float(found[i]), float(missed[i]), normals[i]) for i in judged}


def normals_of(axes: Floats) -> Floats:
    """Return the unit normals of patches with these axes, towards the side that they were seen from."""
    normals = np.cross(axes[:, 1], axes[:, 0])
    return np.asarray(normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12))


def count_explained(tallies: dict[int, Tally]) -> int:
    return sum(tally.is_explained for tally in tallies.values())


def find_distinctive(points: MapPoints, rng: np.random.Generator) -> Bools:
    """Return for each point whether its patch is rare on the site."""
    if not len(points):
        return np.empty(0, bool)
    patches = points.patches.reshape(len(points), -1).astype(np.float32)
    patches -= patches.mean(axis=1, keepdims=True)
    patches /= np.maximum(np.linalg.norm(patches, axis=1, keepdims=True), 1)
    sample = rng.permutation(len(points))[:SAMPLE]
    spots = spots_of(points)
    counts = []
    for first in range(0, len(points), BATCH):
        batch = slice(first, first + BATCH)
        is_alike = patches[batch] @ patches[sample].T > ALIKE_SCORE
        counts.append(np.count_nonzero(is_alike & (spots[batch, None] != spots[sample]), axis=1))
    return np.concatenate(counts) <= MAX_LOOK_ALIKES

"""Matching two camera views: the base's step between them, from the 3-D features that both show."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2, se3
from wayfix.core.arrays import Floats, Ints
from wayfix.sensors.cameras.sift import rooted
from wayfix.sensors.landmarks.features import Features, place, tolerances

# The standard deviation of a feature's bearing in radians: about two pixels at a focal length of 500.
BEARING_SIGMA = 0.004
# The features of a match count for at most this many independent ones, as they share the errors of lens and mount.
MAX_INDEPENDENT_FEATURES = 15
# Gauss-Newton iterations on the floor plan. They start from the fit in space, so few are needed.
ITERATIONS = 4
# The chi-square at which the Cauchy kernel halves a feature's weight: two standard deviations.
CAUCHY_CHI_SQUARE = 4
# Radians of tilt within which a base may still be on a level floor, given the errors of a match and of a mount.
MAX_TILT = 0.1
# Metres of rise or fall, likewise.
MAX_LIFT = 0.2


class FeatureFrame(NamedTuple):
    """The features of one camera frame."""

    stamp: int
    features: Features
    mount: Floats
    """The optical frame in the base frame, 4 x 4."""


class ViewMatch(NamedTuple):
    step: Floats
    """The base at the second view, as seen from the base at the first."""
    covariance: Floats
    inliers: int
    spread: float
    """Metres that the inliers span on the floor plan, without the outermost."""
    level: bool
    """Whether it is a motion along the floor."""


class _PlanarPoints(NamedTuple):
    """Features on the floor plan, in the base frame."""

    positions: Floats
    covariances: Floats


def match_views(first: FeatureFrame, second: FeatureFrame, rng: np.random.Generator) -> ViewMatch | None:
    """Return the base's motion between two views, or None if they have too little in common.

    RANSAC finds it in space. It is refined on the floor plan, where a feature's bearing counts for more than its depth.
    """
    placing = place(second.features, first.features.points, rooted(first.features.descriptors), rng)
    if not placing:
        return None
    motion = first.mount @ placing.camera @ se3.inverse(second.mount)
    in_first = _on_floor_plan(first, placing.landmarks)
    in_second = _on_floor_plan(second, placing.features)
    step, covariance = _refine(se3.to_planar(motion), in_first, in_second)

    inliers = len(in_second.positions)
    covariance = covariance * max(inliers / MAX_INDEPENDENT_FEATURES, 1)
    low, high = np.percentile(in_second.positions, [10, 90], axis=0)
    is_level = motion[2, 2] > math.cos(MAX_TILT) and abs(motion[2, 3]) < MAX_LIFT
    return ViewMatch(step, covariance, inliers, math.hypot(*(high - low)), is_level)


def _refine(step: Floats, first: _PlanarPoints, second: _PlanarPoints) -> tuple[Floats, Floats]:
    """Return the step that best takes the second view's points to the first's, and its covariance."""
    rotation = se2.rotation(step[2])[:2, :2]
    information = np.linalg.inv(first.covariances + rotation @ second.covariances @ rotation.T)
    jacobians = np.tile(np.eye(2, 3), (len(second.positions), 1, 1))
    for _ in range(ITERATIONS):
        predicted = se2.transform(step, second.positions)
        errors = first.positions - predicted
        levers = predicted - step[:2]
        jacobians[:, 0, 2] = -levers[:, 1]
        jacobians[:, 1, 2] = levers[:, 0]
        chi_squares = np.einsum("ni,nij,nj->n", errors, information, errors)
        weights = 1 / (1 + chi_squares / CAUCHY_CHI_SQUARE)
        weighted = jacobians.mT @ information * weights[:, None, None]
        hessian = (weighted @ jacobians).sum(axis=0) + 1e-6 * np.eye(3)  # kept invertible
        covariance = np.linalg.inv(hessian)
        step = step + covariance @ np.einsum("nij,nj->i", weighted, errors)
    return step, covariance


def _on_floor_plan(view: FeatureFrame, chosen: Ints) -> _PlanarPoints:
    """Project some of a view's features onto the floor plan. Each is least certain along its ray."""
    points = view.features.points[chosen]
    rays = (points @ view.mount[:3, :3].T)[:, :2]
    distances = np.linalg.norm(points, axis=1)
    depth_sigmas = tolerances(points) / 2
    depth_errors = rays * (depth_sigmas / distances)[:, None]
    depth_covariances = depth_errors[:, :, None] * depth_errors[:, None]
    bearing_covariances = (BEARING_SIGMA * distances)[:, None, None] ** 2 * np.eye(2)
    return _PlanarPoints(rays + view.mount[:2, 3], depth_covariances + bearing_covariances)

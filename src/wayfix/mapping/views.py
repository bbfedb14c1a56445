"""The base's step between two camera frames, from the features that both show."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2, se3
from wayfix.core.arrays import Floats, Ints
from wayfix.sensors.cameras.sift import rooted
from wayfix.sensors.landmarks.features import Features, place, tolerances

BEARING_SIGMA = 0.004  # rad, of a feature
INDEPENDENT = 15  # features at most, as they share the errors of lens and mount
TILT, LIFT = 0.1, 0.2  # rad and m by which a base on the floor may seem to have left it


class View(NamedTuple):
    stamp: int
    features: Features
    mount: Floats
    """The optical frame on the base."""


class Match(NamedTuple):
    step: Floats
    covariance: Floats
    inliers: int
    spread: float
    level: bool
    """Whether it is a motion along the floor."""


def match(first: View, second: View, rng: np.random.Generator) -> Match | None:
    """Found in space, and refined on the floor plan, where a feature's bearing is much surer than its depth."""
    if not (placing := place(second.features, first.features.points, rooted(first.features.descriptors), rng)):
        return None
    motion = first.mount @ placing.camera @ se3.inverse(second.mount)
    (there, there_noise), (here, here_noise) = _on_plan(first, placing.landmarks), _on_plan(second, placing.features)
    step, jacobians = se3.to_planar(motion), np.tile(np.eye(2, 3), (len(here), 1, 1))
    turn = se2.rotation(step[2])[:2, :2]
    information = np.linalg.inv(there_noise + turn @ here_noise @ turn.T)
    for _ in range(4):
        moved = se2.transform(step, here)
        errors, jacobians[:, :, 2] = there - moved, (moved - step[:2]) @ [[0, 1], [-1, 0]]
        trust = 1 / (1 + np.einsum("ni,nij,nj->n", errors, information, errors) / 4)
        weighted = jacobians.mT @ information * trust[:, None, None]
        covariance = np.linalg.inv((weighted @ jacobians).sum(axis=0) + 1e-6 * np.eye(3))
        step = step + covariance @ np.einsum("nij,nj->i", weighted, errors)
    spread = math.hypot(*np.ptp(np.percentile(here, [10, 90], axis=0), axis=0))
    level = motion[2, 2] > math.cos(TILT) and abs(motion[2, 3]) < LIFT
    return Match(step, covariance * max(len(here) / INDEPENDENT, 1), len(here), spread, level)


def _on_plan(view: View, chosen: Ints) -> tuple[Floats, Floats]:
    """Features in the base frame, and their covariances."""
    points = view.features.points[chosen]
    rays, distances = (points @ view.mount[:3, :3].T)[:, :2], np.linalg.norm(points, axis=1)
    along = rays * (tolerances(points) / 2 / distances)[:, None]
    noise = along[:, :, None] * along[:, None] + (BEARING_SIGMA * distances)[:, None, None] ** 2 * np.eye(2)
    return rays + view.mount[:2, 3], noise

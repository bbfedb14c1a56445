"""Evidence, made linear about a pose, and its likelihood there."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import INFORMATION, RADIUS, WEIGHT, Evidence, X

SLACK = np.diag([0.1, 0.1, 0.05]) ** 2  # m and rad by which sound sensors differ, through their mounts and their maps
GATE = 14.0  # the squared Mahalanobis distance that a sound reading passes once in 300 times
OUTLIER_SPREAD = np.diag([10.0, 10.0, 1.8]) ** 2  # m and rad, over which wrong readings lie


class Linear(NamedTuple):
    """A Gaussian in the base's pose, which may be flat along some directions, and how it fits a belief."""

    offset: Floats
    """Of its mean, from the belief's."""
    information: Floats
    surprise: float
    """The squared Mahalanobis distance between the two."""
    log_peak: float = 0.0
    """The log likelihood that it would have with no surprise, against an outlier's.

    This is the Gaussian's normaliser, times its weight in a mixture. Measuring it against an outlier makes it
    comparable between readings that are flat along different directions.
    """

    @property
    def log_likelihood(self) -> float:
        return self.log_peak - self.surprise / 2


def fits_of(evidence: Evidence, pose: Floats, covariance: Floats) -> list[Linear]:
    """Return how each component of the evidence fits a belief."""
    return [linearised(component, evidence.lever, pose, covariance) for component in evidence.components]


def likeliest(evidence: Evidence, pose: Floats, covariance: Floats) -> Linear:
    """Return the component that best explains a belief."""
    return max(fits_of(evidence, pose, covariance), key=lambda fit: fit.log_likelihood)


def linearised(component: Floats, lever: Floats, pose: Floats, covariance: Floats) -> Linear:
    """Return how one component fits a belief. `lever` is the pose on the base of what the component speaks of."""
    sensor = se2.compose(pose, lever)
    information = component[INFORMATION:].reshape(3, 3)
    miss = se2.difference(component[X:RADIUS], sensor)
    if information[2, 2] <= 0:
        miss[2] = 0.0
    if component[RADIUS]:
        miss, information = _tangent(miss, component[RADIUS], 1 / information[0, 0], covariance)

    # Turning the base swings the sensor about it.
    arm_x, arm_y = (sensor - pose)[:2].tolist()
    jacobian = np.array([[1, 0, -arm_y], [0, 1, arm_x], [0, 0, 1]])
    offset = miss + miss[2] * np.array([arm_y, -arm_x, 0])
    information = jacobian.T @ information @ jacobian

    of_innovation = blurred(information, covariance)
    surprise = float(offset @ of_innovation @ offset)
    sharpness = float(np.linalg.det(se2.IDENTITY + OUTLIER_SPREAD.dot(of_innovation)))
    return Linear(offset, information, surprise, math.log(component[WEIGHT]) + math.log(max(sharpness, 1.0)) / 2)


def blurred(information: Floats, covariance: Floats) -> Floats:
    """Return the information that is left when a covariance is added. Either may be singular."""
    return np.linalg.solve(se2.IDENTITY + information.dot(covariance), information)


def _tangent(to_centre: Floats, radius: float, variance: float, covariance: Floats) -> tuple[Floats, Floats]:
    """Return the miss and the information of a ring's tangent, widened by as much as the ring bends in a belief."""
    bearing = math.atan2(to_centre[1], to_centre[0])
    along, across = se2.rotation(bearing).T[:2]
    bend = across @ covariance @ across / (2 * radius)
    return to_centre - radius * along, np.outer(along, along) / (variance + bend**2)

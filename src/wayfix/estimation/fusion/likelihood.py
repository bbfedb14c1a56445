"""Evidence, made linear about a pose."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import INFORMATION, RADIUS, WEIGHT, Evidence

SLACK = np.diag([0.1, 0.1, 0.05]) ** 2  # m and rad by which sound sensors differ, through their mounts and their maps
GATE = 14.0  # the squared Mahalanobis distance that a sound reading passes once in 300 times


class Linear(NamedTuple):
    """A Gaussian in the base's pose, which may be flat along some directions."""

    offset: Floats
    """From the pose that it was made at."""
    information: Floats
    surprise: float
    """The squared Mahalanobis distance from a belief about that pose."""


def likeliest(evidence: Evidence, pose: Floats, covariance: Floats) -> Linear:
    """The component that best explains a belief."""
    found = [(linearised(row, evidence.lever, pose, covariance), row[WEIGHT]) for row in evidence.components]
    return min(found, key=lambda each: each[0].surprise - 2 * math.log(each[1]))[0]


def linearised(component: Floats, lever: Floats, pose: Floats, covariance: Floats) -> Linear:
    """A ring becomes its tangent, widened by as much as the ring bends away within the belief."""
    sensor, information = se2.compose(pose, lever), component[INFORMATION:].reshape(3, 3)
    miss = se2.difference(component[1:RADIUS], sensor) * (1, 1, information[2, 2] > 0)
    if radius := component[RADIUS]:
        bearing = math.atan2(miss[1], miss[0])
        along, across = se2.rotation(bearing).T[:2]
        bend = across @ covariance @ across / (2 * radius)
        miss, information = miss - radius * along, np.outer(along, along) / (1 / information[0, 0] + bend**2)
    arm_x, arm_y = (sensor - pose)[:2].tolist()
    jacobian = np.array([[1, 0, -arm_y], [0, 1, arm_x], [0, 0, 1]])
    offset, information = miss + miss[2] * np.array([arm_y, -arm_x, 0]), jacobian.T @ information @ jacobian
    return Linear(offset, information, float(offset @ blurred(information, covariance) @ offset))


def blurred(information: Floats, covariance: Floats) -> Floats:
    """The information that is left when a covariance is added. Either may be singular."""
    return np.linalg.solve(se2.IDENTITY + information.dot(covariance), information)

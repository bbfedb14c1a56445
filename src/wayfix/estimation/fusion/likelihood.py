"""Evidence, evaluated on particles or made linear about a pose."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Floats, kernel
from wayfix.core.evidence import INFORMATION, RADIUS, WEIGHT, YAW, Evidence, X, Y
from wayfix.core.matrices import inverse, product, square, wrap


class Linear(NamedTuple):
    """A Gaussian in the base's pose, which may be flat along some directions."""

    offset: Floats
    """From the pose that it was made at."""
    information: Floats
    surprise: float
    """The squared Mahalanobis distance from a belief about that pose."""


def log_likelihoods(evidence: Evidence, poses: Floats) -> Floats:
    """Up to a constant."""
    return _log_likelihoods(evidence.components, evidence.lever, poses)


def likeliest(evidence: Evidence, pose: Floats, covariance: Floats) -> Linear:
    """The component that best explains a belief. A ring becomes its tangent."""
    return Linear(*_likeliest(evidence.components, evidence.lever, pose, covariance))


def draw(evidence: Evidence, around: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Poses that the evidence allows. Where it leaves the position open they stay near `around`."""
    rows = evidence.components
    chosen, poses = rng.choice(len(rows), count, p=rows[:, WEIGHT] / rows[:, WEIGHT].sum()), np.empty((count, 3))
    vague = np.diag([0.1, 0.1, 0.01])
    for index, row in enumerate(rows):
        size, information = np.count_nonzero(chosen == index), row[INFORMATION:].reshape(3, 3)
        vague[:2, :2] = np.eye(2) * (1e-9 if np.linalg.eigvalsh(information[:2, :2])[0] > 1e-3 else 0.1)
        covariance = np.linalg.inv(information + vague)
        mean = row[X : YAW + 1] + covariance @ vague @ (around - row[X : YAW + 1]) * (1, 1, 0)
        drawn = rng.multivariate_normal(mean, covariance, size, method="eigh", check_valid="ignore")
        arms = row[RADIUS] * np.exp(1j * rng.uniform(0, math.tau, size))
        poses[chosen == index] = drawn + np.column_stack([arms.real, arms.imag, np.zeros(size)])
    poses[:, 2] -= evidence.lever[2]
    levers = complex(*evidence.lever[:2]) * np.exp(1j * poses[:, 2])
    return np.asarray(poses - np.column_stack([levers.real, levers.imag, np.zeros(count)]))


@kernel
def _miss(rows: Floats, k: int, x: float, y: float, yaw: float) -> tuple[float, float, float]:
    """From a pose to the nearest peak of a component."""
    dx, dy = rows[k, X] - x, rows[k, Y] - y
    share = 1 - rows[k, RADIUS] / max(math.sqrt(dx * dx + dy * dy), 1e-9) if rows[k, RADIUS] > 0 else 1.0
    return share * dx, share * dy, wrap(rows[k, YAW] - yaw)


@kernel
def _log_likelihoods(rows: Floats, lever: Floats, poses: Floats) -> Floats:
    result, levered = np.empty(len(poses)), lever[0] != 0 or lever[1] != 0
    for k in range(len(rows)):
        information, weight = rows[k, INFORMATION:].copy().reshape(3, 3), math.log(rows[k, WEIGHT] + 1e-300)
        for i in range(len(poses)):
            x, y, yaw = poses[i, 0], poses[i, 1], poses[i, 2]
            if levered:
                cos, sin = math.cos(np.float32(yaw)), math.sin(np.float32(yaw))
                x, y = x + cos * lever[0] - sin * lever[1], y + sin * lever[0] + cos * lever[1]
            value = weight - 0.5 * square(information, *_miss(rows, k, x, y, yaw + lever[2]))
            if k == 0 or value > result[i] + 12:
                result[i] = value
            elif value > result[i] - 12:
                result[i] += math.log1p(math.exp(value - result[i]))
    return result


@kernel
def _likeliest(rows: Floats, lever: Floats, pose: Floats, covariance: Floats) -> tuple[Floats, Floats, float]:
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    arm_x, arm_y = cos * lever[0] - sin * lever[1], sin * lever[0] + cos * lever[1]
    jacobian = np.eye(3)
    jacobian[0, 2], jacobian[1, 2] = -arm_y, arm_x
    best, least = (np.zeros(3), np.zeros((3, 3)), 0.0), math.inf
    for k in range(len(rows)):
        x, y = pose[0] + arm_x, pose[1] + arm_y
        (dx, dy, turn), information = _miss(rows, k, x, y, pose[2] + lever[2]), rows[k, INFORMATION:].copy()
        if rows[k, RADIUS] > 0:
            bearing, along = math.atan2(rows[k, Y] - y, rows[k, X] - x), information[0]
            information[0], information[4] = along * math.cos(bearing) ** 2, along * math.sin(bearing) ** 2
            information[1] = information[3] = along * math.cos(bearing) * math.sin(bearing)
        turn = turn if information[8] > 0 else 0.0
        offset = np.array((dx + arm_y * turn, dy - arm_x * turn, turn))
        matrix = product(jacobian.T.copy(), product(information.reshape(3, 3), jacobian))
        surprise = square(blurred(matrix, covariance), offset[0], offset[1], offset[2])
        cost = surprise - 2 * math.log(rows[k, WEIGHT] + 1e-300)
        if cost < least:
            best, least = (offset, matrix, surprise), cost
    return best


@kernel
def blurred(information: Floats, covariance: Floats) -> Floats:
    """The information that is left when a covariance is added. Either may be singular."""
    widening = product(information, covariance)
    for a in range(3):
        widening[a, a] += 1
    return product(inverse(widening), information)

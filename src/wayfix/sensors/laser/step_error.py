"""The covariance of one step of laser odometry, and what it adds to the drift. All are in the odom frame."""

import math

import numpy as np

from wayfix.core.arrays import Floats, exact_kernel, kernel
from wayfix.core.matrices import inverse, matrix_product, product

# The covariance that even a well-matched local map drifts by, for each metre or radian of motion.
MAP_DRIFT = np.diag([0.01, 0.01, 0.003]) ** 2
FULL_STEP = 0.05  # m plus rad. A shorter step adds only its share of a step's error.


@kernel
def turned(covariance: Floats, angle: float) -> Floats:
    """Return the covariance of a step that is turned by an angle."""
    cos = math.cos(angle)
    sin = math.sin(angle)
    rotation = np.array(((cos, -sin, 0.0), (sin, cos, 0.0), (0.0, 0.0, 1.0)))
    return product(product(rotation, covariance), rotation.T)


@exact_kernel
def step_posterior(step_prior: Floats, pose_prior: Floats, pose_posterior: Floats) -> Floats:
    """Return the step's covariance after a scan, which adds to it the information that it added to the pose's."""
    information = inverse(pose_posterior)
    before_scan = inverse(pose_prior)
    of_step = inverse(step_prior)
    for a in range(3):
        for b in range(3):
            information[a, b] = information[a, b] - before_scan[a, b] + of_step[a, b]
    return inverse(information)


@exact_kernel
def grown_drift(drift: Floats, motion: float, prior: Floats, posterior: Floats, others: Floats) -> Floats:
    """Return the drift with the error of a step of `motion` metres plus radians added.

    Where the scan constrains the pose, its error does not add up from step to step, and only the map drifts. Where it
    does not, the prior's error passes through. `others` is what competing alignments and lasting errors add.
    """
    from_prior = matrix_product(matrix_product(posterior, inverse(prior)), posterior)
    share = min(motion / FULL_STEP, 1.0)
    grown = np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            grown[a, b] = drift[a, b] + from_prior[a, b] * share + MAP_DRIFT[a, b] * motion + others[a, b]
    return grown


@exact_kernel
def scatter_about(centre: Floats, poses: Floats, odds: Floats) -> Floats:
    """Return the covariance of some poses about a centre, each weighted in proportion to its odds."""
    total = 0.0
    for i in range(len(poses)):
        total += odds[i]
    offsets = np.empty((len(poses), 3))
    weighted = np.empty((len(poses), 3))
    for i in range(len(poses)):
        offsets[i, 0] = poses[i, 0] - centre[0]
        offsets[i, 1] = poses[i, 1] - centre[1]
        offsets[i, 2] = (poses[i, 2] - centre[2] + math.pi) % math.tau - math.pi
        for a in range(3):
            weighted[i, a] = offsets[i, a] * odds[i] / total
    return matrix_product(weighted.T, offsets)

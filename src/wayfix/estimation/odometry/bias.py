"""Odometry's systematic errors: the one model by which every filter learns them."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats

# What is to be expected of: wheels of the wrong size (a share of the distance), a wrong track width (a share of the
# turn), unequal wheels (rad/m), a frame that is turned (m sideways for each m) or off the axle (m for each rad).
BIAS_SIGMAS = np.array([0.04, 0.06, 0.01, 0.02, 0.05])
BIASES = len(BIAS_SIGMAS)
BIAS_LASTS = 300.0  # metres plus radians over which tyres, load and floor may change them entirely


def effects(told: Floats) -> Floats:
    """3 x BIASES: the true step is `told + effects(told) @ bias`."""
    forward, left, turn = told.tolist()
    slopes = np.zeros((3, BIASES))
    slopes[0, 0] = slopes[1, 3] = slopes[2, 2] = forward
    slopes[1, 0] = left
    slopes[1, 4] = slopes[2, 1] = turn
    return slopes


def with_bias(pose: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of a state that is the pose and then the biases, of which nothing is known yet."""
    joint = np.diag(np.concatenate([np.zeros(3), BIAS_SIGMAS**2]))
    joint[:3, :3] = covariance
    return np.concatenate([pose, np.zeros(BIASES)]), joint


def predict(
    state: Floats, covariance: Floats, told: Floats, noise: Floats, *, biased: bool = True
) -> tuple[Floats, Floats]:
    """Move such a state by an odometry step. Whatever corrects the pose then corrects the biases too.

    The state may go on after the biases.
    """
    bias, slopes, rotation = np.s_[3 : 3 + BIASES], effects(told) * biased, se2.rotation(state[2])
    moved, jacobian = state.copy(), np.eye(len(state))
    moved[:3] = se2.compose(state[:3], told + slopes @ state[bias])
    jacobian[0, 2], jacobian[1, 2], jacobian[:3, bias] = state[1] - moved[1], moved[0] - state[0], rotation @ slopes
    covariance = jacobian @ covariance @ jacobian.T
    covariance[:3, :3] += rotation @ noise @ rotation.T
    covariance[bias, bias] += ageing(told)
    return moved, covariance


def ageing(told: Floats) -> Floats:
    return np.diag(BIAS_SIGMAS**2 * (math.hypot(told[0], told[1]) + abs(told[2])) / BIAS_LASTS)

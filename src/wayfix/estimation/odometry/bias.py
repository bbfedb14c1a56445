"""The wheels' systematic errors: the one model by which they are learned."""

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats

# The standard deviation of each bias, before anything is known of the robot.
BIAS_SIGMAS = np.array(
    [
        0.04,  # wheels of the wrong size, as a share of the distance
        0.06,  # a wrong track width, as a share of the turn
        0.01,  # unequal wheels, in rad for each metre
        0.02,  # a base frame that is turned, in metres sideways for each metre
        0.05,  # a base frame that is off the axle, in metres sideways for each radian
    ]
)
BIASES = len(BIAS_SIGMAS)
# The share of each that is left in a laser's or a camera's odometry: a scale of about 1 %, and all of a wrong mount.
SENSOR_SHARES = np.array([0.3, 0.1, 0.1, 1.0, 1.0])
BIAS_LASTS = 300.0  # metres plus radians, over which tyres, load and floor may change them entirely


def effects(step: Floats) -> Floats:
    """Return the derivatives of a short step by the biases. The true step is `step + effects(step) @ biases`."""
    forward, left, turn = step.tolist()
    slopes = np.zeros((3, BIASES))
    slopes[0, 0] = forward
    slopes[1, 0] = left
    slopes[2, 1] = turn
    slopes[2, 2] = forward
    slopes[1, 3] = forward
    slopes[1, 4] = turn
    return slopes


def with_bias(pose: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Return the mean and covariance of a state that is a pose and then the biases, of which nothing is known yet."""
    joint = np.diag(np.concatenate([np.zeros(3), BIAS_SIGMAS**2]))
    joint[:3, :3] = covariance
    return np.concatenate([pose, np.zeros(BIASES)]), joint


def predict(
    state: Floats, covariance: Floats, step: Floats, noise: Floats, *, biased: bool = True, slopes: Floats | None = None
) -> tuple[Floats, Floats]:
    """Move such a state by an odometry step with this covariance. Whatever corrects the pose then corrects the biases.

    The state may go on after the biases. `slopes` takes the place of `effects` for a step that is not short.
    """
    biases = slice(3, 3 + BIASES)
    slopes = effects(step) * biased if slopes is None else slopes
    to_map = se2.rotation(state[2])
    moved = state.copy()
    moved[:3] = se2.compose(state[:3], step + slopes @ state[biases])

    jacobian = np.eye(len(state))
    jacobian[0, 2] = state[1] - moved[1]
    jacobian[1, 2] = moved[0] - state[0]
    jacobian[:3, biases] = to_map @ slopes
    covariance = jacobian @ covariance @ jacobian.T
    covariance[:3, :3] += to_map @ noise @ to_map.T
    if slopes.any():
        covariance[biases, biases] += ageing(step)
    return moved, covariance


def ageing(step: Floats) -> Floats:
    """Return the covariance that the biases gain over a step."""
    return np.diag(BIAS_SIGMAS**2 * se2.amount_of_motion(step) / BIAS_LASTS)

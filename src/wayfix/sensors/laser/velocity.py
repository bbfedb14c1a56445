"""The velocity of laser odometry: a Kalman filter on the one model of motion in time, which each step updates."""

import math

import numpy as np

from wayfix.core.arrays import Floats, kernel
from wayfix.core.matrices import inverse, product
from wayfix.estimation.motion import Velocity, transition

# Standard deviations of any step's [forward, left, turn], in metres and radians, since stamps are never exact.
STAMP_JITTER_SIGMAS = np.array([0.01, 0.005, 0.01])
SIDEWAYS_SHARE = 0.2  # of the model's sideways noise, for a base that is not omnidirectional: it only skids


class VelocityFilter:
    """Call `predict` and `update` in turn. Steps and covariances are in the base's frame before the step."""

    def __init__(self, is_omnidirectional: bool) -> None:
        self._noise_scale = np.ones((6, 6))
        if not is_omnidirectional:
            scales = np.array([1, SIDEWAYS_SHARE, 1] * 2)
            self._noise_scale = np.outer(scales, scales)
        unknown = Velocity.unknown()
        self.velocity = Velocity(unknown.mean, unknown.covariance * self._noise_scale[:3, :3])
        self._earlier_mean = unknown.mean  # before the last update
        self._with_drift: Floats = np.zeros((3, 3))  # the covariance of the velocity's error with the drift's

    def predict(self, seconds: float) -> tuple[Floats, Floats]:
        """Return the step of the next so many seconds, and its sigmas. The seconds may be negative."""
        self._jacobian, noise = transition(self.velocity.mean, abs(seconds))
        if seconds < 0:
            self._jacobian[:3, 3:] *= -1
        self._mean, self._covariance, step, sigmas = _predict(self._jacobian, noise * self._noise_scale, *self.velocity)
        return step, sigmas

    def update(self, step: Floats, covariance: Floats) -> None:
        """Take the step as it turned out, with its covariance."""
        self._earlier_mean = self.velocity.mean
        self.velocity = Velocity(*_update(self._mean, self._covariance, step, covariance))

    def for_deskewing(self) -> Floats:
        """Return the velocity to de-skew a sweep by. In the plane it is the mean of the last two.

        An error there shifts the next match, and with it the next velocity the other way. The last alone would swing.
        """
        velocity = (self.velocity.mean + self._earlier_mean) / 2
        velocity[2] = self.velocity.mean[2]
        return velocity

    def repeated_error(self, unobserved: Floats) -> Floats:
        """Return the drift that a step adds by repeating the error of those before it. Call it before `update`.

        `unobserved` is the matrix by which an error of the predicted step passes through to the result.
        """
        reach = abs(self._jacobian[:3, 3:])
        kept = self._jacobian[3:, 3:]
        repeated = unobserved @ np.sqrt(reach) @ self._with_drift @ np.sqrt(reach) @ unobserved.T
        carried = np.sqrt(kept) @ self._with_drift @ np.sqrt(kept)
        gained = np.sqrt(reach) @ self.velocity.covariance @ np.sqrt(reach)
        self._with_drift = unobserved @ (carried + gained) @ unobserved.T
        return np.asarray(2 * repeated)


@kernel
def _predict(
    jacobian: Floats, noise: Floats, velocity: Floats, covariance: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the mean and covariance of [straight step, velocity], and the step along its arc with its sigmas."""
    mean = np.empty(6)
    joint = noise.copy()
    for a in range(6):
        mean[a] = jacobian[a, 3 + a % 3] * velocity[a % 3]
        for b in range(6):
            joint[a, b] += jacobian[a, 3 + a % 3] * covariance[a % 3, b % 3] * jacobian[b, 3 + b % 3]
    sigmas = np.empty(3)
    for a in range(3):
        joint[a, a] += STAMP_JITTER_SIGMAS[a] ** 2
        sigmas[a] = math.sqrt(joint[a, a])
    step = _turned(mean, mean[2] / 2)
    sigmas[1] = math.hypot(sigmas[1], mean[0] * sigmas[2] / 2)  # An error in the turn bends the whole arc.
    return mean, joint, step, sigmas


@kernel
def _update(mean: Floats, joint: Floats, step: Floats, step_covariance: Floats) -> tuple[Floats, Floats]:
    """Return the velocity's mean and covariance, once the step's have been replaced by these."""
    gain = product(joint[3:, :3], inverse(joint[:3, :3]))
    straight = _turned(step, -step[2] / 2)
    velocity = mean[3:].copy()
    covariance = joint[3:, 3:].copy()
    for a in range(3):
        for b in range(3):
            velocity[a] += gain[a, b] * (straight[b] - mean[b])
            for c in range(3):
                for d in range(3):
                    covariance[a, b] += gain[a, c] * (step_covariance[c, d] - joint[c, d]) * gain[b, d]
    return velocity, covariance


@kernel
def _turned(step: Floats, angle: float) -> Floats:
    """Return a step with its shift turned by an angle."""
    cos = math.cos(angle)
    sin = math.sin(angle)
    return np.array((cos * step[0] - sin * step[1], sin * step[0] + cos * step[1], step[2]))

"""The velocity of laser odometry: a Kalman filter on the one model of motion in time, which each step updates."""

import math
from functools import lru_cache

import numpy as np

from wayfix.core.arrays import Floats, kernel
from wayfix.core.matrices import inverse, product
from wayfix.estimation.motion import Transition, Velocity, transition

# Standard deviations of any step's [forward, left, turn], in metres and radians, since stamps are never exact.
STAMP_JITTER_SIGMAS = np.array([0.01, 0.005, 0.01])
VELOCITY_STEP = 0.25  # m/s and rad/s, to which the velocity is rounded where it only sets the noise and the lifetime
SIDEWAYS_SHARE = 0.2  # of the model's sideways noise, for a base that is not omnidirectional: it only skids


class VelocityFilter:
    """Call `predict` and `update` in turn. Steps and covariances are in the base's frame before the step."""

    def __init__(self, is_omnidirectional: bool) -> None:
        self._sideways_share = 1.0 if is_omnidirectional else SIDEWAYS_SHARE
        unknown = Velocity.unknown()
        scales = np.array([1, self._sideways_share, 1])
        self.velocity = Velocity(unknown.mean, unknown.covariance * np.outer(scales, scales))
        self._earlier_mean = unknown.mean  # before the last update
        self._with_drift: Floats = np.zeros((3, 3))  # the covariance of the velocity's error with the drift's

    def predict(self, seconds: float) -> tuple[Floats, Floats]:
        """Return the step of the next so many seconds, and its sigmas. The seconds may be negative."""
        forward, left, turn = self.velocity.mean.tolist()
        speed = round(math.sqrt(forward**2 + left**2 + self.velocity.covariance.item(0, 0)) / VELOCITY_STEP)
        self._jacobian, noise = _transition(
            round(seconds * 1000), speed, round(abs(turn) / VELOCITY_STEP), self._sideways_share
        )
        self._mean, self._covariance, step, sigmas = _predict(self._jacobian, noise, *self.velocity)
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
        return np.asarray(velocity)

    def repeated_error(self, prior: Floats, posterior: Floats, axes: Floats) -> Floats:
        """Return the drift that a step adds by repeating the error of those before it. Call it before `update`.

        `prior` and `posterior` are its covariance before and after the scan. `axes` is 1 where no wheels measure.
        """
        unobserved = _unobserved(prior, posterior, axes)
        repeated, self._with_drift = _repeat(self._jacobian, self.velocity.covariance, self._with_drift, unobserved)
        return np.asarray(repeated)


@lru_cache(maxsize=1024)  # A laser's period and a robot's speed keep coming back.
def _transition(milliseconds: int, speed: int, turn_rate: int, sideways_share: float) -> Transition:
    """Return the model of so many milliseconds, forwards or backwards in time. The velocity is in VELOCITY_STEP."""
    jacobian, noise = transition(VELOCITY_STEP * np.array([speed, 0, turn_rate]), abs(milliseconds) / 1000)
    direction = np.repeat([math.copysign(1.0, milliseconds), 1.0], 3)
    jacobian[:3, 3:] *= direction[0]
    scales = direction * np.tile([1, sideways_share, 1], 2)
    return Transition(jacobian, noise * np.outer(scales, scales))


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
def _unobserved(prior: Floats, posterior: Floats, axes: Floats) -> Floats:
    """Return the matrix by which an error of the predicted step, on some axes, passes through to the matched one."""
    passed: Floats = product(posterior, inverse(prior))
    for a in range(3):
        for b in range(3):
            passed[a, b] *= axes[b]
    return passed


@kernel
def _repeat(jacobian: Floats, covariance: Floats, with_drift: Floats, unobserved: Floats) -> tuple[Floats, Floats]:
    """Return the drift that the velocity's old error adds in a step, and its new covariance with the drift."""
    repeated = np.empty((3, 3))
    carried = np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            reach = math.sqrt(jacobian[a, 3 + a] * jacobian[b, 3 + b])
            kept = math.sqrt(jacobian[3 + a, 3 + a] * jacobian[3 + b, 3 + b])
            repeated[a, b] = 2 * reach * with_drift[a, b]
            carried[a, b] = kept * with_drift[a, b] + reach * covariance[a, b]
    return product(product(unobserved, repeated), unobserved.T), product(product(unobserved, carried), unobserved.T)


@kernel
def _turned(step: Floats, angle: float) -> Floats:
    """Return a step with its shift turned by an angle."""
    cos = math.cos(angle)
    sin = math.sin(angle)
    return np.array((cos * step[0] - sin * step[1], sin * step[0] + cos * step[1], step[2]))

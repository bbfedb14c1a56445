"""The motion model: constant velocity in time, with the wheels and the gyro on the axes that they measure.

Steps and velocities are twists in the base frame: forward, left, up, roll, pitch and yaw.
"""

from typing import NamedTuple

import numpy as np

from wayfix.core import se3
from wayfix.core.arrays import Bools, Floats
from wayfix.estimation.odometry.noise import OdometryNoise

PLANAR = [0, 1, 5]  # forward, left and yaw
OFF_PLANE = [2, 3, 4]  # up, roll and pitch
YAW = 5

# Standard deviations of forward, left and yaw, in metres, radians and seconds.
UNKNOWN_VELOCITY = np.array([10.0, 1.0, 0.5])  # A robot may start at 20 m/s, and in a turn.
ACCELERATION = np.array([2.0, 1.0, 1.0])  # so that an emergency stop is at three or four sigmas

JITTER = 0.01  # m or rad on each axis of any step, from bumps and inexact stamps
UNEVENNESS = 0.05  # m or rad off the plane, after driving 1 m. The base follows the ground, and so keeps no such speed.
WHEEL_LAG = 0.05  # s by which the wheels may be early or late, which shows when the velocity changes
GYRO_BIAS = 0.02  # rad/s that may be left in a gyro which has no wheels to learn from
VELOCITY_LIFETIME = 3.0  # s, in which a vehicle can stop. The last velocity takes the robot no further.


class Increment(NamedTuple):
    """What the odometry before this one has measured over a step."""

    step: Floats
    """Planar: x, y and yaw."""
    has_distance: bool
    """False for a gyro alone."""


class Prediction(NamedTuple):
    seconds: float
    step: Floats
    covariance: Floats
    """Of the errors that add up from step to step."""
    prior_covariance: Floats
    """The same plus the jitter, which does not."""
    by_velocity: Bools
    """The axes on which the step comes from the last velocity, and so repeats its error."""


class MotionModel:
    def __init__(self, noise: OdometryNoise) -> None:
        self.noise = noise
        self.velocity = np.zeros(6)
        self.is_known = False  # whether the velocity has been measured
        self._covariance = np.diag(self._on_plane(UNKNOWN_VELOCITY) ** 2)  # of the velocity
        self._seconds = 0.0  # that the last step took
        self._drift_with_velocity = np.zeros((6, 6))  # the covariance of all steps' summed error with the velocity's

    def predict(self, seconds: float, increment: Increment | None) -> Prediction:
        """Return the step that is expected in so many seconds. They may be negative."""
        step, covariance = self._by_velocity(seconds)
        by_velocity = np.ones(6, bool)
        variances = np.zeros(6)
        jitter = np.full(6, JITTER)
        if increment:
            axes = PLANAR if increment.has_distance else [YAW]
            by_velocity[axes] = False
            step[axes] = se3.log(se3.from_planar(increment.step))[axes]
            variances[axes] = self._variances_of(increment, seconds)[axes]
            if self.is_known and seconds > 0:
                jitter[axes] += WHEEL_LAG * np.abs(step / seconds - self.velocity)[axes]

        by_velocity[OFF_PLANE] = False
        step[OFF_PLANE] = 0.0
        variances[OFF_PLANE] = UNEVENNESS**2 * np.linalg.norm(step[:2])
        covariance = covariance * np.outer(by_velocity, by_velocity) + np.diag(variances)
        return Prediction(seconds, step, covariance, covariance + np.diag(jitter**2), by_velocity)

    def update(self, prediction: Prediction, step: Floats, covariance: Floats) -> Floats:
        """Take the step that was found, and its covariance. Return the covariance that it adds to the drift.

        Where the view constrains the step, its error is against the map and does not add up. Elsewhere the prediction's
        error passes through. If that came from the velocity, it is also correlated with the steps before.
        """
        passed = covariance @ np.linalg.inv(prediction.prior_covariance)
        own = passed @ prediction.covariance @ passed.T
        shared = (self._drift_with_velocity * prediction.by_velocity * prediction.seconds) @ passed.T

        self.velocity = step / prediction.seconds
        self.is_known = True
        self._seconds = prediction.seconds
        self._covariance = covariance / prediction.seconds**2
        self._drift_with_velocity = (shared + own) / prediction.seconds

        variances, axes = np.linalg.eigh(own + shared + shared.T)
        return np.asarray((axes * np.maximum(variances, 0.0)) @ axes.T)

    def _by_velocity(self, seconds: float) -> tuple[Floats, Floats]:
        """Return the step at the last velocity, and its covariance."""
        lasting = min(seconds, VELOCITY_LIFETIME)
        between_middles = (self._seconds + abs(seconds)) / 2  # of the last step and this one
        change = self._on_plane(np.minimum(ACCELERATION * between_middles, UNKNOWN_VELOCITY))
        left_out = self.velocity * (seconds - lasting)
        return self.velocity * lasting, (self._covariance + np.diag(change**2)) * seconds**2 + np.diag(left_out**2)

    def _variances_of(self, increment: Increment, seconds: float) -> Floats:
        variances = np.zeros(6)
        variances[PLANAR] = self.noise.sigmas(increment.step) ** 2
        if not increment.has_distance:
            variances[YAW] += (GYRO_BIAS * seconds) ** 2
        return variances

    def _on_plane(self, sigmas: Floats) -> Floats:
        """Return the sigmas of all six axes for those of the planar ones. Some bases go sideways as well as ahead."""
        all_axes = np.zeros(6)
        all_axes[PLANAR] = sigmas
        if self.noise.drive == "omnidirectional":
            all_axes[1] = all_axes[0]
        return all_axes

"""The prior on a step: by `estimation/motion.py`, with the wheels and the gyro on the axes that they measure.

Steps and velocities are twists in the base frame: forward, left, up, roll, pitch and yaw.
"""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se3
from wayfix.core.arrays import Bools, Floats
from wayfix.estimation.motion import MAX_SPEED, transition
from wayfix.estimation.odometry.gyro import LONE_BIAS_SIGMA
from wayfix.estimation.odometry.noise import OdometryNoise

PLANAR = [0, 1, 5]  # forward, left and yaw
OFF_PLANE = [2, 3, 4]  # up, roll and pitch
YAW = 5

# Standard deviations of the velocity at the start. They are narrower than the motion model's where that is safe,
# because the search has only so many samples, and must put some near the top speed.
STARTING_SPEED = MAX_SPEED / 2  # m/s forwards
STARTING_SIDEWAYS_SPEED = 1.0  # m/s, unless the base is omnidirectional
STARTING_TURN_RATE = 0.5  # rad/s

JITTER = 0.01  # m or rad on each axis of any step, from bumps and inexact stamps
UNEVENNESS = 0.05  # m or rad off the plane, after driving 1 m. The base follows the ground, and so keeps no such speed.
WHEEL_LAG = 0.05  # s by which the wheels may be early or late, which shows when the velocity changes


class Increment(NamedTuple):
    """What the odometry before this one has measured over a step."""

    step: Floats
    """Planar: x, y and yaw."""
    has_distance: bool
    """False for a gyro alone."""
    stated: Floats
    """The covariance that it states for the step. It is zero if it states none."""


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
        self._covariance = in_six_axes(np.diag(_starting_sigmas(noise) ** 2))  # of the velocity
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

        # The velocity fades only across a gap. While sweeps come that cannot tell it, as in a tunnel, it is kept.
        faded = (self.velocity * prediction.seconds - prediction.step) * prediction.by_velocity
        self.velocity = (step + passed @ faded) / prediction.seconds
        self.is_known = True
        self._seconds = prediction.seconds
        self._covariance = covariance / prediction.seconds**2
        self._drift_with_velocity = (shared + own) / prediction.seconds

        variances, axes = np.linalg.eigh(own + shared + shared.T)
        return np.asarray((axes * np.maximum(variances, 0.0)) @ axes.T)

    def _by_velocity(self, seconds: float) -> tuple[Floats, Floats]:
        """Return the step from the last velocity, and its covariance."""
        planar_velocity = self.velocity[PLANAR]
        jacobian, noise = transition(planar_velocity, abs(seconds))
        reach = np.zeros(6)
        reach[PLANAR] = math.copysign(1.0, seconds) * jacobian[:3, 3:].diagonal()

        # The velocity is the mean over the last step, so it has had half of that time to change already.
        changed = transition(planar_velocity, self._seconds / 2).noise[3:, 3:]
        covariance = (self._covariance + in_six_axes(changed)) * np.outer(reach, reach) + in_six_axes(noise[:3, :3])
        return reach * self.velocity, covariance

    def _variances_of(self, increment: Increment, seconds: float) -> Floats:
        variances = np.zeros(6)
        variances[PLANAR] = np.maximum(self.noise.sigmas(increment.step) ** 2, increment.stated.diagonal())
        if not increment.has_distance:
            variances[YAW] += (LONE_BIAS_SIGMA * seconds) ** 2
        return variances


def _starting_sigmas(noise: OdometryNoise) -> Floats:
    sideways = STARTING_SPEED if noise.drive == "omnidirectional" else STARTING_SIDEWAYS_SPEED
    return np.array([STARTING_SPEED, sideways, STARTING_TURN_RATE])


def in_six_axes(planar: Floats) -> Floats:
    """Return the 6 x 6 covariance for one of forward, left and yaw."""
    covariance = np.zeros((6, 6))
    covariance[np.ix_(PLANAR, PLANAR)] = planar
    return covariance

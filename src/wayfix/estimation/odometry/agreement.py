"""The covariances by which a step of vision and one of the wheels are compared."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import VisualMotion
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.steps import Step

CHI_SQUARE = 16.3  # squared Mahalanobis distance that 0.1 % of good steps exceed, with three degrees of freedom
PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw in a covariance of six degrees of freedom

OVERCONFIDENCE = 2.0  # times vision's own sigmas, which take the errors of its matches to be independent
MOUNTING_ERROR = 0.01  # the share of a step that the camera's calibration and mount may be off by

# Of wheels that grip. The gate has to see a slip, so this is less than the noise that covers one.
INITIAL_WHEEL_NOISE = OdometryNoise(distance_noise=0.02, turn_noise=0.02, drift_noise=0.02)
CLOCK_SIGMA = 0.02  # s between the stamps that camera and wheels give to one moment
ENCODER_TICK = 1e-4  # m or rad, which no encoder resolves
LEARNING_RATE = 0.05  # the share by which one frame changes a variance, so that a few seconds of frames set it
MEDIAN_OF_SQUARED_NORMAL = 0.455


def agree(one: Step, other: Step) -> bool:
    """Return whether two independent measurements may be of the same step."""
    return one.squared_distance(other) < CHI_SQUARE


def vision_step(last: VisualMotion | None, vision: VisualMotion) -> Step:
    """Return the step between two messages. It is taken from their totals, in case others were dropped between them."""
    has_started_anew = vision.since == vision.stamp
    step = se2.between(last.pose, vision.pose) if last and not has_started_anew else se2.pose()
    length = math.hypot(step[0], step[1])
    mounting_sigmas = MOUNTING_ERROR * np.array([length, length, step[2]])
    return Step(step, OVERCONFIDENCE**2 * vision.covariance[PLANAR]).widened(mounting_sigmas)


class WheelNoise:
    """The wheels' noise, learned from vision.

    It follows the median of their differences, which slips and people hardly move.
    """

    def __init__(self) -> None:
        self._variance_factors = np.ones(3)  # on INITIAL_WHEEL_NOISE

    def sigmas(self, step: Floats) -> Floats:
        return np.asarray(INITIAL_WHEEL_NOISE.sigmas(step) * np.sqrt(self._variance_factors))

    def with_covariance(self, step: Floats, change_of_velocity: Floats) -> Step:
        """Give a step of the wheels its covariance. While the velocity changes, the clocks' difference counts too."""
        variances = self.sigmas(step) ** 2 + (CLOCK_SIGMA * change_of_velocity) ** 2 + ENCODER_TICK**2
        return Step(step, np.diag(variances))

    def learn(self, by_wheels: Step, by_vision: Step) -> None:
        """Widen or narrow the noise a little, on each axis on which vision is the more precise."""
        vision_variances = by_vision.covariance.diagonal()
        is_vision_better = self.sigmas(by_wheels.mean) ** 2 > vision_variances
        expected_median = MEDIAN_OF_SQUARED_NORMAL * (by_wheels.covariance.diagonal() + vision_variances)
        is_above_median = se2.difference(by_vision.mean, by_wheels.mean) ** 2 > expected_median
        change = np.where(is_above_median, LEARNING_RATE, -LEARNING_RATE)
        self._variance_factors *= np.exp(change * is_vision_better)

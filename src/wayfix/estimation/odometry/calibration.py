"""Odometry's biases, learned from a better account of the same steps."""

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.odometry.bias import BIAS_SIGMAS, BIASES, ageing, effects

STRETCH = 1.0  # metres plus radians of motion for each lesson, so that timing jitter averages out
LESSON = np.diag([0.02, 0.02]) ** 2  # m and rad by which the two accounts of a stretch differ by chance
MISHAP = 0.25, 0.3  # m and rad beyond which they differ by a slip, and not by habit


class OdometryCalibration:
    """A Kalman filter over the biases alone."""

    def __init__(self) -> None:
        self.bias, self._covariance = np.zeros(BIASES), np.diag(BIAS_SIGMAS**2)
        self._told, self._seen, self._motion = np.zeros(3), np.zeros(3), 0.0

    @property
    def scale(self) -> float:
        return 1 + float(self.bias[0])

    def correct(self, step: Floats) -> Floats:
        correction: Floats = effects(step).dot(self.bias)
        return step + correction

    def learn(self, told: Floats, seen: Floats) -> None:
        """Take a step as odometry told it and as it turned out. Only its length and its turn count."""
        self._told += told
        self._seen += seen
        self._motion += se2.amount_of_motion(told)
        if self._motion < STRETCH:
            return
        slopes, miss = effects(self._told)[::2], (self._seen - self._told)[::2]
        if np.all(np.abs(miss) < MISHAP):
            covariance = self._covariance + ageing(self._told)
            gain = covariance @ slopes.T @ np.linalg.inv(slopes @ covariance @ slopes.T + LESSON)
            self.bias = self.bias + gain @ (miss - slopes @ self.bias)
            self._covariance = covariance - gain @ slopes @ covariance
        self._told, self._seen, self._motion = np.zeros(3), np.zeros(3), 0.0

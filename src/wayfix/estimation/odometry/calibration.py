"""Learning the wheels' biases, as `bias.py` models them, from a better measurement of the same steps."""

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.odometry.bias import BIAS_SIGMAS, BIASES, ageing, effects

STRETCH = 1.0  # metres plus radians of motion for each update, so that the stamps' jitter averages out
COMPARED = [0, 2]  # forward and turn. A sum of steps says little of the sideways motion.
STRETCH_COVARIANCE = np.diag([0.02, 0.02]) ** 2  # m and rad by which two measurements of a stretch differ by chance
MAX_DIFFERENCE = np.array([0.25, 0.3])  # m and rad, beyond which they differ by a slip and not by a bias


class OdometryCalibration:
    """A Kalman filter over the biases alone, for a sensor that measures steps and no pose on a map."""

    def __init__(self) -> None:
        self.bias = np.zeros(BIASES)
        self._covariance = np.diag(BIAS_SIGMAS**2)
        self._start_stretch()

    @property
    def scale(self) -> float:
        """The true distance for each metre that the wheels count."""
        return 1 + float(self.bias[0])

    def correct(self, step: Floats) -> Floats:
        """Return a step of the wheels without their bias."""
        correction: Floats = effects(step).dot(self.bias)
        return step + correction

    def learn(self, by_wheels: Floats, measured: Floats) -> None:
        """Take a step as the wheels gave it, and as the better sensor measured it."""
        self._by_wheels += by_wheels
        self._measured += measured
        self._motion += se2.amount_of_motion(by_wheels)
        if self._motion >= STRETCH:
            self._update()
            self._start_stretch()

    def _start_stretch(self) -> None:
        self._by_wheels = np.zeros(3)
        self._measured = np.zeros(3)
        self._motion = 0.0

    def _update(self) -> None:
        difference = (self._measured - self._by_wheels)[COMPARED]
        if not np.all(np.abs(difference) < MAX_DIFFERENCE):
            return
        slopes = effects(self._by_wheels)[COMPARED]
        covariance = self._covariance + ageing(self._by_wheels)
        gain = covariance @ slopes.T @ np.linalg.inv(slopes @ covariance @ slopes.T + STRETCH_COVARIANCE)
        self.bias = self.bias + gain @ (difference - slopes @ self.bias)
        self._covariance = covariance - gain @ slopes @ covariance

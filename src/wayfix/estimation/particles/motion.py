"""What the particles are told of the robot's motion."""

import math
from dataclasses import dataclass

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.odometry.calibration import OdometryCalibration
from wayfix.estimation.odometry.noise import OdometryNoise

JITTER = np.array([0.004, 0.004, 0.002])  # added at each update: stamps and mounts are never exact
PROOF_OF_REVERSE = 0.15  # m


@dataclass(frozen=True, eq=False)
class Motion:
    step: Floats
    """[forward, left, turn] from the previous pose."""
    sigmas: Floats
    gear_change: float = 0.0
    """The probability that the robot began or stopped reversing without its odometry saying so."""


class MotionModel:
    """Turns odometry steps into Motion, and learns this odometry's habits on the way.

    Some odometry counts reversing as forward motion. Until it has been seen to count backwards,
    particles may change gear, above all when the robot is nearly at rest.
    """

    def __init__(self, noise: OdometryNoise) -> None:
        self.noise, self.calibration = noise, OdometryCalibration()
        self._pace = self._reversed = 0.0

    def motion(self, told: Floats) -> Motion:
        step = self.calibration.correct(told)
        length = math.hypot(step[0], step[1])
        self._pace = max(0.98 * self._pace, length, 1e-3)
        if self._reversed < PROOF_OF_REVERSE:
            self._reversed = max(self._reversed - step[0], 0.0)
        gear_change = 0.003 + 0.05 * math.exp(-((length / (0.3 * self._pace)) ** 2))
        if self._reversed >= PROOF_OF_REVERSE or self.noise.drive == "omnidirectional":
            gear_change = 0.0
        return Motion(step, np.hypot(self.noise.sigmas(step), JITTER), gear_change)

    def learn(self, told: Floats, before: Floats, after: Floats) -> None:
        """Call with the poses round a step when both are well known."""
        self.calibration.learn(told, se2.between(before, after))

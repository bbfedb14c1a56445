"""Odometry's systematic errors, learned while the pose is known."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats

STRETCH = 1.0  # metres plus radians of motion for each lesson, so that timing jitter averages out
MEMORY = 0.98  # of each earlier lesson
PRIOR = 0.7  # lessons' worth of belief that there is no error


class OdometryCalibration:
    """Wheels of the wrong size scale distance and turns, and unequal ones bend a straight path.

    So a straight drive already says what to expect of the first turn.
    """

    def __init__(self) -> None:
        self.scale = 1.0
        self.turn_errors = np.zeros(2)  # radians for each metre driven, and for each radian turned
        self._normal, self._moment = np.zeros((3, 3)), np.zeros(3)
        self._told, self._seen, self._motion = np.zeros(3), np.zeros(3), 0.0

    def correct(self, step: Floats) -> Floats:
        forward, left, turn = step.tolist()
        bend, overturn = self.turn_errors.tolist()
        return se2.pose(self.scale * forward, self.scale * left, turn + bend * forward + overturn * turn)

    def learn(self, told: Floats, seen: Floats) -> None:
        """Take a step as odometry told it and as it turned out."""
        self._told += told
        self._seen += seen
        self._motion += math.hypot(told[0], told[1]) + abs(told[2])
        if self._motion < STRETCH:
            return
        (forward, _, turn), (slip, _, twist) = self._told, self._seen - self._told
        if abs(slip) < 0.25 * STRETCH and abs(twist) < 0.3 * STRETCH:  # more is a mishap, not a habit
            rows = np.array([[forward, 0, 0], [turn, forward, turn]])
            self._normal = MEMORY * self._normal + rows.T @ rows
            self._moment = MEMORY * self._moment + rows.T @ (slip, twist)
            errors = np.linalg.solve(self._normal + PRIOR * np.eye(3), self._moment)
            self.scale, self.turn_errors = 1 + float(errors[0]), errors[1:] + np.array([0, errors[0]])
        self._told, self._seen, self._motion = np.zeros(3), np.zeros(3), 0.0

"""Odometry by the motion model alone, for as long as no sensor measures the distance."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.motion import SPEED_CHANGE, Velocity, speed_lifetime, transition
from wayfix.estimation.odometry.steps import Step


class Coasting:
    """Carries a velocity on, step by step.

    All steps share the velocity's error. So each is given what the variance of the whole way has grown by, which is far
    more than its own, and their sum covers the whole way.
    """

    def __init__(self, velocity: Velocity | None = None) -> None:
        """Start from the last velocity that was measured. One that never was stays as unknown as it is at first."""
        self._velocity = velocity or Velocity.unknown()
        self._speed_change = SPEED_CHANGE
        if velocity is None:
            variance = self._velocity.covariance[0, 0]
            self._speed_change = math.sqrt(variance / speed_lifetime(math.sqrt(variance)))
        self._seconds = 0.0

        # Of the whole way so far, as if it were straight.
        self._way = se2.pose()
        self._variances = np.zeros(3)

    def step(self, seconds: float, gyro: Step | None = None) -> Step:
        """Return the step of the next so many seconds. If a gyro has measured it, the turn is the gyro's."""
        self._seconds += max(seconds, 0.0)
        way, variances = self._whole_way()
        straight = way - self._way
        grown = np.maximum(variances - self._variances, 0.0)
        self._way = way
        self._variances = variances
        if gyro:
            straight[2] = gyro.mean[2]
            grown[2] = gyro.covariance[2, 2]

        slopes = se2.rotation(straight[2] / 2)  # An arc's chord turns by half as much as the base does.
        step = slopes @ straight
        slopes[:2, 2] = -step[1] / 2, step[0] / 2
        return Step(step, (slopes * grown) @ slopes.T)

    def _whole_way(self) -> tuple[Floats, Floats]:
        mean, covariance = self._velocity
        jacobian, noise = transition(mean, self._seconds, self._speed_change, covariance[0, 0])
        reach = jacobian[:3, 3:].diagonal()
        return reach * mean, reach**2 * covariance.diagonal() + noise.diagonal()[:3]

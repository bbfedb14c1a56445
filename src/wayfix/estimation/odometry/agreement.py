"""Whether two measurements of one step agree, judged by their covariances."""

import math
from dataclasses import dataclass

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import VisualMotion
from wayfix.estimation.odometry.noise import OdometryNoise

CHI_SQUARE = 16.3  # which 0.1 % of good steps exceed, with three degrees of freedom
OVERCONFIDENCE = 2.0  # of vision's sigmas, which take the errors of its matches to be independent
MOUNTING = 0.01  # the share of a step that the camera's calibration and mount may be off by
FIRST_GUESS = OdometryNoise(distance_noise=0.02, turn_noise=0.02, drift_noise=0.02)  # of the wheels
CLOCKS = 0.02  # s between the stamps that camera and wheels give to one moment
TICK = 1e-4  # m and rad that no encoder resolves
LEARNING = 0.05  # the share by which one frame changes a variance
MEDIAN = 0.455  # of a squared standard normal


@dataclass(frozen=True, eq=False)
class Step:
    """[forward, left, turn], with its covariance."""

    mean: Floats
    covariance: Floats

    def surprise(self, other: "Step") -> float:
        """The squared Mahalanobis distance."""
        gap = se2.difference(other.mean, self.mean)
        return float(gap @ np.linalg.solve(self.covariance + other.covariance, gap))

    def agrees_with(self, other: "Step") -> bool:
        return self.surprise(other) < CHI_SQUARE

    def fused(self, other: "Step") -> "Step":
        gain = self.covariance @ np.linalg.inv(self.covariance + other.covariance)
        return Step(self.mean + gain @ se2.difference(other.mean, self.mean), gain @ other.covariance)

    def times(self, factor: float) -> "Step":
        return Step(factor * self.mean, factor**2 * self.covariance)

    def widened(self, sigmas: Floats) -> "Step":
        return Step(self.mean, self.covariance + np.diag(sigmas**2))


def seen_step(last: VisualMotion | None, vision: VisualMotion) -> Step:
    step = se2.between(last.pose, vision.pose) if last and vision.since != vision.stamp else se2.pose()
    sizes = np.array([math.hypot(step[0], step[1])] * 2 + [step[2]])
    return Step(step, OVERCONFIDENCE**2 * vision.covariance[np.ix_([0, 1, 5], [0, 1, 5])]).widened(MOUNTING * sizes)


class WheelNoise:
    """Learned from vision, by following the median of their differences, which slips and people hardly move."""

    def __init__(self) -> None:
        self._factors = np.ones(3)  # on the first guess's variances

    def sigmas(self, step: Floats) -> Floats:
        return np.asarray(FIRST_GUESS.sigmas(step) * np.sqrt(self._factors))

    def counted(self, step: Floats, change: Floats) -> Step:
        """While the velocity changes, by `change` since the last step, the clocks' difference counts too."""
        return Step(step, np.diag(self.sigmas(step) ** 2 + (CLOCKS * change) ** 2 + TICK**2))

    def learn(self, counted: Step, seen: Step) -> None:
        """Along the axes on which vision is the surer."""
        own, other = self.sigmas(counted.mean) ** 2, seen.covariance.diagonal()
        wider = se2.difference(seen.mean, counted.mean) ** 2 > MEDIAN * (counted.covariance.diagonal() + other)
        self._factors *= np.where(own > other, np.where(wider, math.exp(LEARNING), math.exp(-LEARNING)), 1.0)

"""Steps of odometry with their covariances, and how they are taken from a running total."""

from dataclasses import dataclass

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import eigenvalues_exceed
from wayfix.core.messages import SECOND, Odometry
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.track import OdometryTrack

ROUNDING = 1e-12  # the share of a running sum by which the difference of two may come out below zero


@dataclass(frozen=True, eq=False)
class Step:
    """A Gaussian over [forward, left, turn], in the base's frame at the start of the step."""

    mean: Floats
    covariance: Floats

    @classmethod
    def none(cls) -> "Step":
        return cls(se2.pose(), np.zeros((3, 3)))

    def squared_distance(self, other: "Step") -> float:
        """Return the squared Mahalanobis distance to an independent measurement of the same step."""
        difference = se2.difference(other.mean, self.mean)
        return float(difference @ np.linalg.solve(self.covariance + other.covariance, difference))

    def fused(self, other: "Step") -> "Step":
        """Return the product of this and an independent measurement of the same step."""
        gain = self.covariance @ np.linalg.inv(self.covariance + other.covariance)
        return Step(self.mean + gain @ se2.difference(other.mean, self.mean), gain @ other.covariance)

    def times(self, factor: float) -> "Step":
        return Step(factor * self.mean, factor**2 * self.covariance)

    def widened(self, sigmas: Floats) -> "Step":
        return Step(self.mean, self.covariance + np.diag(sigmas**2))


class StepReader:
    """Cuts a running total into steps. Their covariance is the one that the sender states, or else that of `noise`."""

    def __init__(self, noise: OdometryNoise) -> None:
        self.noise = noise
        self.track = OdometryTrack()
        self._last: Odometry | None = None

    def read(self, odometry: Odometry) -> Step:
        """Return the step since the last message. There is none for the first, or for one that the track skips."""
        last = self._last
        before = self.track.latest if last else se2.pose()
        self.track.add(odometry)
        if self.track.raw is not odometry.pose:
            return Step.none()
        self._last = odometry
        if last is None:
            return Step.none()

        step = se2.between(before, self.track.latest)
        if not self.track.is_measured:
            return self._guessed(step, max(odometry.stamp - last.stamp, 0) / SECOND)
        stated = _growth_of_drift(last, odometry)
        return Step(step, self.noise.covariance(step) if stated is None else stated)

    def _guessed(self, step: Floats, seconds: float) -> Step:
        """Give a step that the track has extrapolated the motion model's covariance."""
        expected, covariance = self.track.measured_velocity().step(seconds)
        return Step(step, covariance + np.diag(se2.difference(expected, step) ** 2))


def along_odom_axes(covariance: Floats, heading: float) -> Floats:
    """Return the covariance of a step that starts with this heading, as it is added to `Odometry.drift`."""
    rotation = se2.rotation(heading)
    return np.asarray(rotation.dot(covariance).dot(rotation.T))


def _growth_of_drift(last: Odometry, odometry: Odometry) -> Floats | None:
    """Return the covariance that two messages state for the step between them, or None if they state no valid one."""
    if last.epoch != odometry.epoch or not len(last.drift) == len(odometry.drift) == 9:
        return None
    grown = (odometry.drift - last.drift).reshape(3, 3)
    if not np.isfinite(grown).all() or not eigenvalues_exceed(grown, -ROUNDING * (1 + odometry.drift.max())):
        return None
    return along_odom_axes(grown, -last.pose.item(2))

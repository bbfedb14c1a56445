"""The localizers as an arbiter sees them: each one's last word, carried on by odometry, and its state."""

import logging
import math
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Estimate, Status
from wayfix.core.reliability import BELIEVED, DEGRADED_ERROR, LOST_ERROR, expected_error, rated
from wayfix.estimation.fusion.vote import fits
from wayfix.estimation.odometry.noise import OdometryNoise

log = logging.getLogger(__name__)

FROZEN = 0.05  # metres plus radians of odometry over which a working localizer's pose changes
ASTRAY = 0.2  # m
MEMORY = 0.5  # s for which an estimate repeats its error, where it has to stand in for evidence
HEARSAY = 5.0  # s likewise, for a claim to be elsewhere that its latest reading does not back


class State(StrEnum):
    ACTIVE = "active"
    ABSTAINING = "abstaining"  # it is lost, starting, or has nothing to say here
    SILENT = "silent"
    FAILED = "failed"  # it gives NaN, or has frozen
    REJECTED = "rejected"  # the others or the prediction contradict it


@dataclass(eq=False)
class Component:
    estimate: Estimate
    pose: Floats
    covariance: Floats
    odometry: Floats
    """That `pose` and `covariance` have been moved on to."""
    heard: float = 0.0  # on the arbiter's own clock
    note: str = ""  # until it has been passed on
    failed: bool = False
    testifies: bool = False  # it has given evidence
    alarmed: bool = False  # it is lost because its sensor contradicts the map, and not for want of readings
    changed_at: Floats | None = None  # the odometry at which its pose last changed
    astray: bool = False

    @classmethod
    def of(cls, estimate: Estimate, odometry: Floats, heard: float = 0.0) -> "Component":
        alarmed = estimate.status is Status.LOST and expected_error(estimate.covariance) < LOST_ERROR
        state = False, estimate.evidence is not None, alarmed, odometry
        return cls(estimate, estimate.pose, estimate.covariance, odometry, heard, estimate.note, *state)

    def after(self, name: str, estimate: Estimate, odometry: Floats, clock: float) -> "Component":
        """With its next estimate. One that fails leaves its last good word standing."""
        same = estimate.status in BELIEVED and estimate.pose.tolist() == self.estimate.pose.tolist()
        if same and self.changed_at is not None and np.abs(se2.between(self.changed_at, odometry)).sum() > FROZEN:
            log.warning(f"{name} has frozen: its pose stands still while the robot moves. It is told to start again.")
            return replace(self, failed=True)
        new = Component.of(estimate, odometry, clock)
        new.testifies, new.astray = new.testifies or self.testifies, self.astray and estimate.status in BELIEVED
        new.heard = self.heard if estimate.stamp == self.estimate.stamp else clock
        new.alarmed |= self.alarmed and estimate.status is Status.LOST
        if same and self.changed_at is not None:
            new.changed_at = self.changed_at
        return new

    def carry(self, odometry: Floats, noise: OdometryNoise, known: Floats | None = None) -> None:
        """`known` is the step's covariance, where the odometry gives it."""
        if self.odometry is not odometry:
            step = se2.between(self.odometry, odometry)
            added = noise.covariance(step) if known is None else known
            self.covariance = se2.propagate(self.pose, self.covariance, step, added)
            self.pose, self.odometry = se2.compose(self.pose, step), odometry

    def rating(self, stamp: int, silent: bool) -> Estimate:
        """On the one scale: no better than its covariance allows, nor than it says itself."""
        told = self.estimate
        status = Status.DEGRADED if (silent or self.failed) and told.status is Status.TRACKING else told.status
        rating = rated(stamp, self.pose, self.covariance, status, told.source)
        reliability = min(rating.reliability, told.reliability)
        return Estimate(stamp, rating.pose, rating.covariance, reliability, rating.status, told.source, self.note)

    def evidence(self, given: "Component | None") -> Evidence | None:
        """What is new in its estimate. Of a localizer that gives no evidence, the estimate counts, at a discount.

        So does that of one which is sure of another place than the `given` one: it matched its sensor over there.
        """
        told, lasts = self.estimate, MEMORY
        if told.status not in BELIEVED:
            return told.evidence if self.testifies else Evidence()
        if self.testifies:
            if given is None:
                return told.evidence
            expected = se2.compose(given.pose, se2.between(given.odometry, self.odometry))
            self.astray = self._is_astray(expected, given.covariance)
            if not self.astray:
                return told.evidence
            lasts = MEMORY if told.evidence and not fits(told.evidence, expected, given.covariance) else HEARSAY
        return Evidence.gaussian(told.pose, np.linalg.inv(told.covariance + 1e-6 * np.eye(3))).of(lasts=lasts)

    def allows(self, other: "Component") -> bool:
        """Whether its sensor's last reading leaves room for the other's pose."""
        reading = self.estimate.evidence
        if not self.testifies and self.estimate.status in BELIEVED:
            reading = self.evidence(None)
        return not reading or fits(reading, other.pose, other.covariance)

    def _is_astray(self, expected: Floats, doubt: Floats) -> bool:
        """Once it has been, it has to come much nearer to be believed again."""
        gap, error = math.dist(self.pose[:2], expected[:2]), expected_error(self.covariance + doubt)
        if self.astray:
            return gap > ASTRAY / 2 + error
        return gap > ASTRAY + 3 * error and expected_error(self.covariance) <= DEGRADED_ERROR


def is_sound(estimate: Estimate) -> bool:
    total = estimate.pose.sum() + estimate.covariance.sum() + estimate.reliability
    return (
        math.isfinite(total)
        and (estimate.evidence is None or estimate.evidence.is_sound)
        and min(estimate.covariance.diagonal().tolist()) >= 0
    )

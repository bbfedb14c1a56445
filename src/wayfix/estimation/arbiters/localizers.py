"""A localizer as an arbiter sees it: its last estimate, and its state."""

import logging
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from wayfix.core import se2
from wayfix.core.evidence import LARGEST, Evidence, is_covariance
from wayfix.core.messages import Estimate, Status
from wayfix.core.reliability import BELIEVED, DEGRADED_ERROR, LOST_ERROR, expected_error, rated
from wayfix.estimation.fusion.estimator import LONGEST, UNKNOWN
from wayfix.estimation.odometry.odometer import Moment

log = logging.getLogger(__name__)

FROZEN = 0.05  # metres plus radians of odometry over which a working localizer's pose changes
LASTS = 1.0  # s for which an estimate repeats its error, where it has to stand in for evidence


class State(StrEnum):
    ACTIVE = "active"
    ABSTAINING = "abstaining"  # it is lost, starting, or has nothing to say here
    SILENT = "silent"
    FAILED = "failed"  # it gives NaN, or has frozen
    REJECTED = "rejected"  # it is faulty if the pose is right


@dataclass(frozen=True, eq=False)
class Heard:
    estimate: Estimate
    moment: Moment
    changed: Moment
    """When its pose last changed."""
    failed: bool = False
    gives_evidence: bool = False
    alarmed: bool = False
    """It is lost because its sensor contradicts the map, and not for want of readings."""

    @classmethod
    def unknown(cls, source: str, moment: Moment) -> "Heard":
        return cls(rated(0, se2.pose(), UNKNOWN, Status.INITIALIZING, source), moment, moment)

    def after(self, name: str, estimate: Estimate, moment: Moment) -> "Heard":
        """With its next estimate. One that fails leaves its last good word standing."""
        if not _is_sound(estimate):
            log.warning(f"{name} gave an estimate with NaN, infinity or a negative variance in it, which is ignored.")
            return replace(self, failed=True)
        same = estimate.status in BELIEVED and estimate.pose.tolist() == self.estimate.pose.tolist()
        if same and np.abs(se2.between(self.changed.pose, moment.pose)).sum() > FROZEN:
            log.warning(f"{name} has frozen: its pose stands still while the robot moves. It is told to start again.")
            return replace(self, failed=True)
        alarmed = estimate.status is Status.LOST and (self.alarmed or expected_error(estimate.covariance) < LOST_ERROR)
        gives_evidence = self.gives_evidence or estimate.evidence is not None
        return Heard(estimate, moment, self.changed if same else moment, False, gives_evidence, alarmed)

    def reversed_since(self, before: "Heard") -> float:
        """Some wheels count reversing as forward motion. If its step mirrors theirs: by how far they are then off."""
        told = float(se2.between(before.moment.pose, self.moment.pose)[0])
        moved = float(se2.between(before.estimate.pose, self.estimate.pose)[0])
        is_sure = self.estimate.status in BELIEVED and expected_error(self.estimate.covariance) < DEGRADED_ERROR
        is_a_step = self.moment.seconds - before.moment.seconds <= LONGEST
        return told - moved if is_sure and is_a_step and abs(told + moved) < told / 2 else 0.0

    def evidence(self) -> Evidence | None:
        """What is new in its estimate. Of a localizer that never gives evidence, the estimate itself counts."""
        told = self.estimate
        if self.gives_evidence or told.status not in BELIEVED:
            return told.evidence
        return Evidence.gaussian(told.pose, np.linalg.inv(told.covariance + 1e-6 * np.eye(3))).of(lasts=LASTS)

    def carried(self, stamp: int, now: Moment, *, doubted: bool) -> Estimate:
        """By odometry, and on the one scale: no better than its covariance allows, nor than it says itself."""
        told = self.estimate
        pose, covariance = told.pose, told.covariance
        if now.pose is not self.moment.pose:
            step, noise = now.since(self.moment)
            pose, covariance = se2.compose(pose, step), se2.propagate(pose, covariance, step, noise)
        status = Status.DEGRADED if doubted and told.status is Status.TRACKING else told.status
        rating = rated(stamp, pose, covariance, status, told.source)
        return replace(rating, reliability=told.reliability) if told.reliability < rating.reliability else rating


def _is_sound(estimate: Estimate) -> bool:
    numbers_are = sum(map(abs, estimate.pose.tolist())) < LARGEST and 0 <= estimate.reliability <= 1
    return bool(numbers_are and is_covariance(estimate.covariance) and _is_usable(estimate.evidence))


def _is_usable(evidence: Evidence | None) -> bool:
    return evidence is None or evidence.is_sound

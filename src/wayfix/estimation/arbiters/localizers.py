"""A localizer as an arbiter sees it: its last estimate, and its state."""

import logging
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause
from wayfix.core.evidence import LARGEST, Evidence, is_covariance
from wayfix.core.messages import Estimate, Status
from wayfix.core.reliability import BELIEVED, LOST_ERROR, expected_error, rated
from wayfix.estimation.fusion.estimator import UNKNOWN
from wayfix.estimation.fusion.hypothesis import Hypothesis
from wayfix.estimation.odometry.bias import BIAS_SIGMAS
from wayfix.estimation.odometry.odometer import Moment

log = logging.getLogger(__name__)

FROZEN_MOTION = 0.05  # metres plus radians of odometry, over which a working localizer's pose changes
ERROR_DURATION = 1.0  # s for which an estimate repeats its error, where it has to stand in for evidence
MIN_COVARIANCE = 1e-6 * np.eye(3)  # so that any covariance can be inverted


class State(StrEnum):
    ACTIVE = "active"
    ABSTAINING = "abstaining"  # It is lost, starting, or has nothing to say here.
    SILENT = "silent"
    FAILED = "failed"  # It gives NaN, or has frozen.
    REJECTED = "rejected"  # It is faulty if the pose is right.


@dataclass(frozen=True, eq=False)
class Heard:
    """The last that was heard of a localizer."""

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
        """Return it after its next estimate. If that one shows a failure, the last good one stands."""
        if not _is_sound(estimate):
            log.warning(f"{name} gave an estimate with NaN, infinity or a negative variance in it, which is ignored.")
            return replace(self, failed=True)
        is_unchanged = estimate.status in BELIEVED and estimate.pose.tolist() == self.estimate.pose.tolist()
        if is_unchanged and se2.amount_of_motion(se2.between(self.changed.pose, moment.pose)) > FROZEN_MOTION:
            log.warning(f"{name} has frozen: its pose stands still while the robot moves. It is told to start again.")
            return replace(self, failed=True)

        is_only_vague = expected_error(estimate.covariance) >= LOST_ERROR
        return Heard(
            estimate,
            moment,
            changed=self.changed if is_unchanged else moment,
            gives_evidence=self.gives_evidence or estimate.evidence is not None,
            alarmed=estimate.status is Status.LOST and (self.alarmed or not is_only_vague),
        )

    def evidence(self) -> Evidence | None:
        """Return the evidence in its estimate. Of a localizer that never gives any, the estimate itself stands in."""
        estimate = self.estimate
        if self.gives_evidence or estimate.status not in BELIEVED:
            return estimate.evidence
        return Evidence.estimated(estimate.pose, np.linalg.inv(estimate.covariance + MIN_COVARIANCE), ERROR_DURATION)

    def carried(self, stamp: int, now: Moment, *, doubted: bool, fused: Hypothesis | None = None) -> Estimate:
        """Return its estimate, predicted to now, and rated no better than its covariance allows or it says itself.

        `doubted` says that it has failed or gone silent. Where there is no odometry, `fused` lends its velocity.
        """
        estimate = self.estimate
        pose, covariance = self._predicted(now, fused)
        status = estimate.status
        cause = estimate.cause
        if doubted and status in BELIEVED:
            status = Status.DEGRADED
            cause = Cause.FAILED if self.failed else Cause.NO_READINGS
        elif status is Status.TRACKING:  # It can only be the way since then that makes it less.
            cause = Cause.COARSE if now.counted else Cause.NO_ODOMETRY
        rating = rated(stamp, pose, covariance, status, estimate.source, cause=cause)
        if estimate.anchor and rating.status is Status.TRACKING:
            rating = replace(rating, anchor=estimate.anchor)
        if estimate.reliability < rating.reliability:
            return replace(rating, reliability=estimate.reliability)
        return rating

    def _predicted(self, now: Moment, fused: Hypothesis | None) -> tuple[Floats, Floats]:
        pose = self.estimate.pose
        covariance = self.estimate.covariance
        then = self.moment
        if now.seconds == then.seconds and (now.pose is then.pose or not now.counted):
            return pose, covariance
        if then.counted and now.counted:
            step, noise = now.since(then)
            if now.bias_slopes is not then.bias_slopes:
                by_bias = now.bias_slopes_since(then) * BIAS_SIGMAS
                noise = noise + by_bias.dot(by_bias.T)
            return se2.compose(pose, step), se2.propagate(pose, covariance, step, noise)
        hypothesis = fused.placed_at(pose, covariance) if fused else Hypothesis.at(pose, covariance)
        moved = hypothesis.moved(then, now)
        return moved.pose, moved.pose_covariance


def _is_sound(estimate: Estimate) -> bool:
    has_pose = sum(map(abs, estimate.pose.tolist())) < LARGEST
    has_reliability = 0 <= estimate.reliability <= 1
    is_evidence_sound = estimate.evidence is None or estimate.evidence.is_sound
    return bool(has_pose and has_reliability and is_evidence_sound and is_covariance(estimate.covariance))

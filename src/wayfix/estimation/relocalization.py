"""Telling from the poses alone that the robot has found itself in another place, whichever localizer did it."""

import math
from collections import deque
from typing import NamedTuple

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Estimate, Odometry, Reset, Status
from wayfix.core.reliability import MAX_TRACKING_ERROR, cause_of

# A step of the pose that odometry does not explain is a jump if it is larger than this.
MIN_JUMP = MAX_TRACKING_ERROR  # m
MIN_JUMP_TURN = 0.5  # rad
# Two poses that are both `tracking` may be this far apart, so only jumps that add up to more are a relocalization.
MIN_DISTANCE = 2 * MAX_TRACKING_ERROR  # m
RESET_DELAY = 2 * SECOND  # within which a jump to a pose that was given is that reset's doing
HISTORY = 256  # odometry messages


class Relocalization(NamedTuple):
    stamp: int
    """Of the jump to the new place, which is some time before it was confirmed."""
    believed: Floats
    """Where the robot would be without the jumps."""
    found: Floats
    cause: str
    """Why it was not `tracking` before the jump, if it was not."""


class RelocalizationWatch:
    """Adds up the pose's jumps, and reports them once the status is `tracking` again."""

    def __init__(self) -> None:
        self._odometry: deque[Odometry] = deque(maxlen=HISTORY)
        self._last: Estimate | None = None
        self._reset: Reset | None = None
        self._jump: Relocalization | None = None  # the last one since the status was `tracking`

    def add_odometry(self, odometry: Odometry) -> None:
        self._odometry.append(odometry)

    def add_reset(self, reset: Reset) -> None:
        if not reset.keeps_pose:
            self._reset = reset

    def add_estimate(self, estimate: Estimate) -> Relocalization | None:
        """Take the next pose. Return the relocalization that it confirms, if any."""
        last = self._last
        self._last = estimate
        if last is None or Status.INITIALIZING in (last.status, estimate.status):
            self._jump = None
            return None
        if _are_apart(last.pose, estimate.pose, MIN_JUMP):
            self._note_step(last, estimate)
        jump = self._jump
        if jump is None or estimate.status is not Status.TRACKING:
            return None
        self._jump = None
        return jump if _are_apart(jump.believed, jump.found, MIN_DISTANCE) else None

    def _note_step(self, last: Estimate, estimate: Estimate) -> None:
        """Note a long step as a jump, unless odometry or a reset explains it."""
        if not self._odometry and last.status is not Status.LOST:  # It may simply be fast.
            return
        expected = se2.compose(last.pose, self._motion(last.stamp, estimate.stamp))
        if self._is_from_reset(estimate):
            self._reset = None
            self._jump = None
        elif _are_apart(expected, estimate.pose, MIN_JUMP):
            earlier = self._jump
            believed = se2.compose(earlier.believed, se2.between(earlier.found, expected)) if earlier else expected
            self._jump = Relocalization(
                estimate.stamp, believed, estimate.pose, earlier.cause if earlier else cause_of(last)
            )

    def _is_from_reset(self, estimate: Estimate) -> bool:
        reset = self._reset
        if reset is None or abs(estimate.stamp - reset.stamp) > RESET_DELAY:
            return False
        return not _are_apart(reset.pose, estimate.pose, MIN_DISTANCE)

    def _motion(self, start: int, end: int) -> Floats:
        """Return the step by odometry between two stamps, or none where that is not known."""
        if not self._odometry:
            return se2.pose()
        before = min(self._odometry, key=lambda odometry: abs(odometry.stamp - start))
        after = min(self._odometry, key=lambda odometry: abs(odometry.stamp - end))
        return se2.between(before.pose, after.pose) if before.epoch == after.epoch else se2.pose()


def _are_apart(one: Floats, other: Floats, metres: float) -> bool:
    x, y, yaw = (one - other).tolist()
    return math.hypot(x, y) > metres or (math.isfinite(yaw) and abs(math.remainder(yaw, math.tau)) > MIN_JUMP_TURN)

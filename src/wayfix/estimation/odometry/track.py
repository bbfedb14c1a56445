"""Recent odometry, made continuous, to be looked up by stamp."""

import logging
import math
from collections import deque
from itertools import islice

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Odometry

log = logging.getLogger(__name__)

HISTORY = 1024  # messages
CLOCK_RESET = 5 * SECOND  # stamps that step back by less are jitter
MAX_EXTRAPOLATION = 0.25  # s
STALE_FOR = 4.0  # s that a restart may take; odometry that stays away for longer is done without
# A step is refused when it is this far from both standing still and keeping the last step's pace.
JUMP, JUMP_SPEED = 0.4, 3.0  # m, and more m for each second that the step took
TWIST, TWIST_RATE = 0.8, 6.0  # rad and rad/s, likewise


class OdometryTrack:
    """Takes messages in order of arrival, as loggers' stamps jitter more than their order does.

    Poses are relative to the first message, and leave out any step that was refused as a jump.
    """

    def __init__(self) -> None:
        self.raw = se2.pose()  # the last pose as it was sent
        self.refused = 0
        self._last: Odometry | None = None
        self._history: deque[tuple[int, Floats]] = deque(maxlen=HISTORY)
        self._last_shift = 0.0, 0.0
        self._stamp_before_reset: int | None = None

    def __bool__(self) -> bool:
        return bool(self._history)

    @property
    def latest(self) -> Floats:
        return self._history[-1][1]

    def is_stale(self, stamp: int) -> bool:
        """Whether odometry stopped a while before this stamp, so that a moving robot is no longer where it says."""
        silence = (stamp - self._history[-1][0]) / SECOND if self._history else 0.0
        return 2 * MAX_EXTRAPOLATION < silence < STALE_FOR and bool(self.velocity().any())

    def has_stopped(self, stamp: int) -> bool:
        """Whether the latest message is too old to say where the base was at this stamp."""
        return stamp - self._history[-1][0] > 2 * MAX_EXTRAPOLATION * SECOND

    def add(self, odometry: Odometry) -> None:
        if not math.isfinite(sum(odometry.pose.tolist())):
            log.warning("Odometry with NaN or infinity in it is skipped.")
            return
        if self._history:
            last_stamp, last = self._history[-1]
            if self._is_straggler(odometry.stamp, last_stamp):
                return
            step = se2.between(self.raw, odometry.pose)
            if self._last and odometry.epoch != self._last.epoch:
                bridged = len(self._last.counted) and len(odometry.counted)
                step = se2.between(self._last.counted, odometry.counted) if bridged else se2.pose()
            refused = odometry.source == "wheels" and self._is_jump(step, odometry, last_stamp)
            pose = last if refused else se2.compose(last, step)
        else:
            pose = se2.pose()
        self.raw, self._last = odometry.pose, odometry
        self._history.append((odometry.stamp, pose))

    def at(self, stamp: int) -> Floats:
        """The pose at a stamp: interpolated, or briefly extrapolated beyond the last message."""
        if self._history and self._history[-1][0] == stamp:
            return self._history[-1][1]
        newer: tuple[int, Floats] | None = None
        # An exact stamp wins over a bracket, which jitter can fake.
        for then, pose in islice(reversed(self._history), 8):
            if then == stamp:
                return pose
        for then, pose in reversed(self._history):
            if then <= stamp and newer:
                return se2.interpolate(pose, newer[1], (stamp - then) / (newer[0] - then))
            if then <= stamp:
                return se2.compose(pose, self.velocity() * min((stamp - then) / SECOND, MAX_EXTRAPOLATION))
            newer = then, pose
        return self._history[0][1] if self._history else se2.pose()

    def raw_at(self, stamp: int) -> Floats:
        """The same in the frame that the last message was sent in."""
        return se2.compose(self.raw, se2.between(self.latest, self.at(stamp)))

    def counted_at(self, stamp: int) -> Floats:
        """The same by the wheels' own total, where that came along."""
        own = self._last.counted if self._last and len(self._last.counted) else self.raw
        latest, then = self.latest, self.at(stamp)
        return se2.compose(own, se2.ORIGIN if then is latest else se2.between(latest, then))

    @property
    def drift(self) -> Floats | None:
        """The sum of the steps' covariances along the axes of `raw`, where the sender knows it."""
        return self._last.drift.reshape(3, 3) if self._last and len(self._last.drift) == 9 else None

    def velocity(self) -> Floats:
        """[forward, left, turn] per second, over the last 80 ms or a little more."""
        for then, pose in islice(reversed(self._history), 64):
            seconds = (self._history[-1][0] - then) / SECOND
            if seconds >= 0.08:
                step = se2.between(pose, self.latest)
                # Seen from halfway round the turn, so that an arc has no sideways part.
                forward, left, _ = se2.compose(se2.pose(yaw=-step[2] / 2), step)
                return se2.pose(forward, left, step[2]) / seconds
        return se2.pose()

    def _is_straggler(self, stamp: int, last_stamp: int) -> bool:
        """One message from long ago is dropped; a second one means that the clock was set back."""
        if stamp > last_stamp - CLOCK_RESET:
            self._stamp_before_reset = None
            return False
        if self._stamp_before_reset is None or stamp == self._stamp_before_reset:
            self._stamp_before_reset = stamp
            return True
        log.warning(f"The clock stepped back by {(last_stamp - stamp) / SECOND:.1f} s; odometry starts anew.")
        self._history.clear()
        self._stamp_before_reset = None
        return False

    def _is_jump(self, step: Floats, odometry: Odometry, last_stamp: int) -> bool:
        seconds = (odometry.stamp - last_stamp) / SECOND
        seconds = 0.1 if seconds < -CLOCK_RESET / SECOND else max(abs(seconds), 0.1)
        forward, left, turn = step.tolist()
        length, turn = math.hypot(forward, left), abs(turn)
        change = math.dist((forward, left), self._last_shift)
        self._last_shift = forward, left
        snapped = (length > 0.15 or turn > 0.3) and change > 0.1 and not odometry.pose.any()
        if not snapped and min(length, change) < JUMP + JUMP_SPEED * seconds and turn < TWIST + TWIST_RATE * seconds:
            return False
        self.refused += 1
        log.warning(f"Odometry jumped by {length:.2f} m and {turn:.2f} rad in one step, which is refused.")
        return True

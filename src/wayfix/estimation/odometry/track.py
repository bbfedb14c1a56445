"""Recent odometry, made continuous, to be looked up by stamp."""

import logging
import math
from collections import deque
from itertools import islice

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Odometry
from wayfix.estimation.motion import Velocity
from wayfix.estimation.odometry.jumps import is_jump, is_small, repeats, velocity_of

log = logging.getLogger(__name__)

HISTORY = 1024  # messages: some seconds at the highest usual rates
REORDERED = 8  # messages, among which a logger's stamps may be out of order
CLOCK_RESET = 5 * SECOND  # Stamps that step back by less are jitter.
MAX_EXTRAPOLATION = 0.25  # s for which the last velocity is as good as a reading
MAX_SILENCE = 2 * MAX_EXTRAPOLATION  # s, after which odometry has stopped
STALE_FOR = 4.0  # s that a restart may take. Odometry that stays away for longer is done without.
MAX_CORRECTION = 0.3  # m by which one scan or picture may correct the wheels
MAX_SLIP_SPEED = 2.0  # m/s, at which wheels may spin or the base may slide
VELOCITY_WINDOW = 0.08  # s, at least, so that an encoder's ticks and the stamps' jitter average out


class OdometryTrack:
    """Takes messages in order of arrival, as loggers' stamps jitter more than their order does.

    Poses are relative to the first message. Across a step that was refused as a jump, or that was lost in a restart,
    the pose is extrapolated.
    """

    def __init__(self) -> None:
        self.raw = se2.pose()
        """The last pose as it was sent."""
        self.checks_by_wheels = False
        """Whether a leap of a laser's or a camera's odometry is replaced by the wheels' step."""
        self.refused = 0
        """The number of jumps."""
        self.is_measured = True
        """Whether odometry gave the last step. If not, it was extrapolated."""
        self.now: int | None = None
        """The stamp that `velocity` answers for by default. An operator keeps it up to date in its own tracks."""
        self._last: Odometry | None = None
        self._history: deque[tuple[int, Floats]] = deque(maxlen=HISTORY)
        self._refused_step: Floats | None = None  # the last step, if it was refused
        self._last_sent_step = se2.ORIGIN
        self._stamp_before_reset: int | None = None

    def __bool__(self) -> bool:
        return bool(self._history)

    @property
    def latest(self) -> Floats:
        return self._history[-1][1]

    @property
    def latest_stamp(self) -> int:
        return self._history[-1][0]

    @property
    def drift(self) -> Floats | None:
        """The sum of the steps' covariances along the axes of `raw`, where the sender knows it."""
        return self._last.drift.reshape(3, 3) if self._last and len(self._last.drift) == 9 else None

    def is_stale(self, stamp: int) -> bool:
        """Return whether odometry stopped a while before this stamp, so that a moving robot has left its last pose."""
        return MAX_SILENCE < self._silence(stamp) < STALE_FOR and bool(self._last_velocity().any())

    def has_stopped(self, stamp: int) -> bool:
        """Return whether the latest message is too old to say where the base was at this stamp."""
        return self._silence(stamp) > MAX_SILENCE

    def add(self, odometry: Odometry) -> None:
        if not math.isfinite(sum(odometry.pose.tolist())):
            log.warning("Odometry with NaN or infinity in it is skipped.")
            return
        if self._last is None:
            pose = se2.pose()
        elif self._is_straggler(odometry.stamp):
            return
        else:
            pose = self._pose_after(self._last, odometry)
        self.raw = odometry.pose
        self._last = odometry
        self._history.append((odometry.stamp, pose))

    def at(self, stamp: int) -> Floats:
        """Return the pose at a stamp: interpolated, or briefly extrapolated beyond the last message."""
        if not self._history:
            return se2.pose()
        # An exact stamp wins over a bracket, which jitter can fake.
        for then, pose in islice(reversed(self._history), REORDERED):
            if then == stamp:
                return pose
        if stamp > self.latest_stamp:
            return se2.compose(self.latest, self._last_velocity() * min(self._silence(stamp), MAX_EXTRAPOLATION))
        later_stamp, later_pose = self._history[-1]
        for then, pose in reversed(self._history):
            if then <= stamp:
                return se2.interpolate(pose, later_pose, (stamp - then) / (later_stamp - then))
            later_stamp = then
            later_pose = pose
        return later_pose

    def raw_at(self, stamp: int) -> Floats:
        """Return the pose at a stamp, in the frame that the last message was sent in."""
        return se2.compose(self.raw, se2.between(self.latest, self.at(stamp)))

    def counted_at(self, stamp: int) -> Floats:
        """Return the pose at a stamp by the wheels' own total, where that came along."""
        total = self._last.counted if self._last and len(self._last.counted) else self.raw
        pose = self.at(stamp)
        return se2.compose(total, se2.ORIGIN if pose is self.latest else se2.between(self.latest, pose))

    def velocity(self, stamp: int | None = None) -> Floats:
        """Return [forward, left, turn] per second at a stamp. Once odometry has stopped, it fades to zero."""
        if stamp is None:
            stamp = self.now
        if stamp is None or not self.has_stopped(stamp):
            return self._last_velocity()
        return self.measured_velocity().after(self._silence(stamp)).mean

    def measured_velocity(self) -> Velocity:
        """Return the velocity at the latest message, with its covariance. At the start it is unknown."""
        step, seconds = self._last_stretch()
        return velocity_of(step, seconds) if seconds else Velocity.unknown()

    def _silence(self, stamp: int) -> float:
        """Return the seconds from the latest message to a stamp."""
        return (stamp - self.latest_stamp) / SECOND if self._history else 0.0

    def _last_stretch(self) -> tuple[Floats, float]:
        """Return the step and the seconds of the last VELOCITY_WINDOW or a little more. They are zero at the start."""
        for then, pose in reversed(self._history):
            seconds = -self._silence(then)
            if seconds >= VELOCITY_WINDOW:
                return se2.between(pose, self.latest), seconds
        return se2.pose(), 0.0

    def _last_velocity(self) -> Floats:
        """Return the mean of `measured_velocity`, in a fraction of its time."""
        step, seconds = self._last_stretch()
        if not seconds:
            return se2.pose()
        forward, left, _ = se2.compose(se2.pose(yaw=-step[2] / 2), step)  # From halfway, an arc has no sideways part.
        return se2.pose(forward, left, step[2]) / seconds

    def _is_straggler(self, stamp: int) -> bool:
        """Return whether to drop a message from long ago. A second one is kept, as the clock was set back."""
        if stamp > self.latest_stamp - CLOCK_RESET:
            self._stamp_before_reset = None
            return False
        if self._stamp_before_reset is None or stamp == self._stamp_before_reset:
            self._stamp_before_reset = stamp
            return True
        return False

    def _pose_after(self, last: Odometry, odometry: Odometry) -> Floats:
        """Return the pose at a new message."""
        latest = self.latest
        if self._stamp_before_reset is not None:
            log.warning(f"The clock stepped back by {-self._silence(odometry.stamp):.1f} s; odometry starts anew.")
            self._history.clear()
            self._stamp_before_reset = None

        step = _step_between(last, odometry)
        if step is not None and self.checks_by_wheels:
            step = self._checked_by_wheels(step, last, odometry)
        self.is_measured = step is not None and not self._refuses(step, odometry)
        if step is not None and self.is_measured:
            return se2.compose(latest, step)
        return self.at(odometry.stamp) if self._history else latest

    def _checked_by_wheels(self, step: Floats, last: Odometry, odometry: Odometry) -> Floats:
        """Return a step, or the wheels' own if it leaps both from that and from the step before.

        The robot was then carried, or the sensor has failed. Only the sensors that see the map can tell which.
        """
        step_before = self._last_sent_step
        self._last_sent_step = step
        if not (len(last.counted) and len(odometry.counted)):
            return step
        by_wheels = se2.between(last.counted, odometry.counted)
        leap = min(math.dist(step[:2], by_wheels[:2]), math.dist(step[:2], step_before[:2]))
        seconds = abs(odometry.stamp - last.stamp) / SECOND
        return by_wheels if leap > MAX_CORRECTION + MAX_SLIP_SPEED * seconds else step

    def _refuses(self, step: Floats, odometry: Odometry) -> bool:
        """Judge a step of the wheels. One that repeats a step which was just refused shows a real change of speed."""
        refused_step = self._refused_step
        self._refused_step = None
        is_at_origin = not any(odometry.pose.tolist())
        if odometry.source != "wheels" or is_small(step, is_at_origin):
            return False
        seconds = self._silence(odometry.stamp)
        if not is_jump(step, seconds, self.measured_velocity(), is_at_origin):
            return False
        if refused_step is not None and repeats(step, refused_step):
            return False

        self._refused_step = step
        self.refused += 1
        length = math.hypot(step[0], step[1])
        log.warning(f"Odometry jumped by {length:.2f} m and {abs(step[2]):.2f} rad in one step, which is refused.")
        return True


def _step_between(last: Odometry, odometry: Odometry) -> Floats | None:
    """Return the step from one message to the next, or None across a restart that the wheels' total cannot bridge."""
    if odometry.epoch == last.epoch:
        return se2.between(last.pose, odometry.pose)
    if len(last.counted) and len(odometry.counted):
        return se2.between(last.counted, odometry.counted)
    return None

"""Warns, once, where a sensor's motion and the wheels' contradict the robot file."""

import logging
import math
from collections.abc import Iterator
from threading import Thread
from typing import NamedTuple

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams, Odometry, VisualMotion
from wayfix.core.robot import Mount, Robot, Wheels
from wayfix.estimation.odometry.extrinsics import Value, fit_extrinsics
from wayfix.estimation.odometry.stretches import Trail

log = logging.getLogger(__name__)

# The window holds about two minutes at the usual rates.
WHEEL_POSES = 8000
SENSOR_POSES = 1500

# Motion is in metres plus radians. That from one check to the next doubles, since a robot seldom changes.
FIRST_CHECK = 15.0  # about the least that a fit needs
RAREST_CHECK = 240.0
MIN_COUNTED_STEP = 0.1  # so that the wheels' jitter at rest does not add up
MAX_COUNTED_STEP = 1.0  # so that a jump does not bring on a check

# Less than this is usual on a robot that was measured by hand, and the localizers cope with it.
SCALE_TOLERANCE = 0.08  # as a share of the scale
POSITION_TOLERANCE = 0.15  # m
YAW_TOLERANCE = math.radians(3.5)
DELAY_TOLERANCE = 0.18  # s


class _Sensor(NamedTuple):
    trail: Trail
    mount: Floats


class CalibrationWatch:
    """Fits a window of recent motion now and then. On the robot a thread does it, so that no pose waits."""

    def __init__(self, robot: Robot, *, in_background: bool) -> None:
        self._stated_wheels = robot.wheels or Wheels()
        self._in_background = in_background
        self._wheels = Trail(WHEEL_POSES)
        self._sensors: dict[str, _Sensor] = {}
        self._counted_until = 0.0, 0.0, 0.0  # the pose up to which the motion has been counted
        self._motion = 0.0  # since the last check
        self._next_check = FIRST_CHECK
        self._warned_of: set[str] = set()
        self._thread: Thread | None = None

    def add_wheels(self, odometry: Odometry) -> None:
        """Add a pose of the wheels, and start a check if one is due."""
        self._wheels.add_wheels(odometry)
        self._count_motion(odometry.pose)
        is_checking = self._thread and self._thread.is_alive()
        if self._motion >= self._next_check and not is_checking:
            self._start_check()

    def add_beams(self, port: str, beams: Beams) -> None:
        """Add the pose that laser odometry has given a scan."""
        if len(beams.ends):
            name = "the laser" if port == "beams" else f"the laser on input {port}"
            self._trail(name, se2.pose(*beams.origin.tolist())).add(beams.stamp, beams.pose, beams.drift, beams.epoch)

    def add_vision(self, motion: VisualMotion, mount: Mount, name: str = "the stereo camera") -> None:
        self._trail(name, mount.planar()).add_vision(motion)

    def _count_motion(self, pose: Floats) -> None:
        x, y, yaw = pose.tolist()
        last_x, last_y, last_yaw = self._counted_until
        step = math.hypot(x - last_x, y - last_y) + abs(se2.wrap(yaw - last_yaw))
        if step > MIN_COUNTED_STEP:
            self._counted_until = x, y, yaw
            self._motion += min(step, MAX_COUNTED_STEP)

    def _trail(self, name: str, mount: Floats) -> Trail:
        """Return a sensor's trail, which starts anew if its mount has changed."""
        if name not in self._sensors or self._sensors[name].mount.tolist() != mount.tolist():
            self._sensors[name] = _Sensor(Trail(SENSOR_POSES), mount)
        return self._sensors[name].trail

    def _start_check(self) -> None:
        self._motion = 0.0
        self._next_check = min(2 * self._next_check, RAREST_CHECK)
        wheels = self._wheels.copy()
        sensors = {name: _Sensor(trail.copy(), mount) for name, (trail, mount) in self._sensors.items()}
        if self._in_background:
            self._thread = Thread(target=self._check, args=(wheels, sensors), daemon=True)
            self._thread.start()
        else:
            self._check(wheels, sensors)

    def _check(self, wheels: Trail, sensors: dict[str, _Sensor]) -> None:
        path = wheels.path()
        for name, (trail, mount) in sensors.items():
            values = fit_extrinsics(path, self._stated_wheels, [trail.motion(mount)])
            for subject, text in contradictions(name, values):
                if subject not in self._warned_of:
                    self._warned_of.add(subject)
                    log.warning(f"Against the robot file, {text}; run wayfix calibrate.")


def contradictions(sensor: str, values: list[Value]) -> Iterator[tuple[str, str]]:
    """Yield the subject and the words of each way in which one sensor's fit contradicts the robot file."""
    distance, turn, _, x, y, yaw, delay = values
    for what, scale in ("distance", distance), ("turn", turn):
        if is_off(scale, SCALE_TOLERANCE * scale.stated):
            yield what, f"the wheels count {scale.stated / scale.found:.2f} times the {what} that {sensor} sees"
    if is_off(yaw, YAW_TOLERANCE):
        yield f"{sensor} yaw", f"{sensor} looks turned by {math.degrees(abs(yaw.found - yaw.stated)):.0f} degrees"
    if is_off(x, POSITION_TOLERANCE) or is_off(y, POSITION_TOLERANCE):
        yield f"{sensor} place", f"{sensor} looks moved by {math.hypot(x.found - x.stated, y.found - y.stated):.2f} m"
    if is_off(delay, DELAY_TOLERANCE):
        when = "later" if delay.found > 0 else "earlier"
        yield f"{sensor} delay", f"{sensor} looks stamped {abs(delay.found):.2f} s {when} than the wheels"


def is_off(value: Value, tolerance: float) -> bool:
    """Return whether a value is beyond the tolerance by more than two of its sigmas."""
    return not value.unknown and abs(value.found - value.stated) > tolerance + 2 * value.sigma

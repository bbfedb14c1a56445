"""Says, once, where a sensor's motion and the wheels' contradict the robot file."""

import logging
import math
from collections.abc import Iterator
from threading import Thread

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams, Odometry, VisualMotion
from wayfix.core.robot import Mount, Robot, Wheels
from wayfix.estimation.odometry.extrinsics import Value, fit_extrinsics
from wayfix.estimation.odometry.stretches import Trail

log = logging.getLogger(__name__)

WHEEL_POSES, SENSOR_POSES = 8000, 1500  # in the window
FIRST_CHECK, RAREST_CHECK = 15.0, 240.0  # metres plus radians from one check to the next, doubling
# Less than this is usual on a robot that was measured by hand, and the localizers cope with it.
SCALE, PLACE, YAW, DELAY = 0.08, 0.15, math.radians(3.5), 0.18


class CalibrationWatch:
    """Fits a window of recent motion now and then. On the robot a thread does it, so that no pose waits."""

    def __init__(self, robot: Robot, *, in_background: bool) -> None:
        self._stated, self._in_background = robot.wheels or Wheels(), in_background
        self._wheels, self._sensors = Trail(WHEEL_POSES), dict[str, tuple[Trail, Floats]]()
        self._last, self._moved, self._due = (0.0, 0.0, 0.0), 0.0, FIRST_CHECK
        self._said: set[str] = set()
        self._thread: Thread | None = None

    def add_wheels(self, odometry: Odometry) -> None:
        self._wheels.add_wheels(odometry)
        (x, y, yaw), (x0, y0, yaw0) = odometry.pose.tolist(), self._last
        if (step := math.hypot(x - x0, y - y0) + abs(se2.wrap(yaw - yaw0))) > 0.1:
            self._last, self._moved = (x, y, yaw), self._moved + min(step, 1.0)
        if self._moved >= self._due and not (self._thread and self._thread.is_alive()):
            self._moved, self._due = 0.0, min(2 * self._due, RAREST_CHECK)
            window = self._wheels.copy(), {name: (t.copy(), mount) for name, (t, mount) in self._sensors.items()}
            if self._in_background:
                self._thread = Thread(target=self._check, args=window, daemon=True)
                self._thread.start()
            else:
                self._check(*window)

    def add_beams(self, port: str, beams: Beams) -> None:
        """As laser odometry gives them."""
        if len(beams.ends):
            name = "the laser" if port == "beams" else f"the laser on input {port}"
            self._trail(name, se2.pose(*beams.origin.tolist())).add(beams.stamp, beams.pose, beams.drift, beams.epoch)

    def add_vision(self, motion: VisualMotion, mount: Mount) -> None:
        self._trail("the stereo camera", mount.planar()).add_vision(motion)

    def _trail(self, name: str, mount: Floats) -> Trail:
        if name not in self._sensors or self._sensors[name][1].tolist() != mount.tolist():
            self._sensors[name] = Trail(SENSOR_POSES), mount
        return self._sensors[name][0]

    def _check(self, wheels: Trail, sensors: dict[str, tuple[Trail, Floats]]) -> None:
        path = wheels.path()
        for name, (trail, mount) in sensors.items():
            for kind, text in contradictions(name, fit_extrinsics(path, self._stated, [trail.motion(mount)])):
                if kind not in self._said:
                    self._said.add(kind)
                    log.warning(f"Against the robot file, {text}; run wayfix calibrate.")


def contradictions(sensor: str, values: list[Value]) -> Iterator[tuple[str, str]]:
    """What each is about, and its words."""
    distance, turn, _, x, y, yaw, delay = values

    def is_off(value: Value, least: float) -> bool:
        return not value.unknown and abs(value.found - value.stated) > least + 2 * value.sigma

    for what, scale in ("distance", distance), ("turn", turn):
        if is_off(scale, SCALE * scale.stated):
            yield what, f"the wheels count {scale.stated / scale.found:.2f} times the {what} that {sensor} sees"
    if is_off(yaw, YAW):
        yield f"{sensor} yaw", f"{sensor} looks turned by {math.degrees(abs(yaw.found - yaw.stated)):.0f} degrees"
    if is_off(x, PLACE) or is_off(y, PLACE):
        yield f"{sensor} place", f"{sensor} looks moved by {math.hypot(x.found - x.stated, y.found - y.stated):.2f} m"
    if is_off(delay, DELAY):
        when = "later" if delay.found > 0 else "earlier"
        yield f"{sensor} delay", f"{sensor} looks stamped {abs(delay.found):.2f} s {when} than the wheels"

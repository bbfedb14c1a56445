"""`wayfix calibrate`: the wheels' scales and each sensor's mount and delay, from a drive.

Each laser and stereo camera measures its own motion, through operators that are given no wheels. The calibration is
what makes those motions agree with the wheels'.
"""

from dataclasses import dataclass, replace

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import Message, Odometry, PointCloud, Scan, Status, StereoImage, VisualMotion
from wayfix.core.robot import Mount, Robot, Wheels
from wayfix.estimation.odometry.extrinsics import Value, fit_extrinsics
from wayfix.estimation.odometry.stretches import Motion, Trail
from wayfix.io.recordings.recording import Stream
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser.front_end import LaserFrontEnd
from wayfix.mapping.operators import STEREO_VO, Operators, missing_operator
from wayfix.runtime.steps import Step
from wayfix.sensors.cameras.calibration import STEREO
from wayfix.site.grid import Grid

# `fit_extrinsics` returns the wheels' values, and then those of each sensor in turn.
WHEEL_VALUES = tuple(Wheels.model_fields)
SENSOR_VALUES = ("x", "y", "yaw", "delay")

NO_WHEELS = "the drive has no wheel odometry that moves"
# The decimals of a value in the robot file: a tenth of a millimetre, of a milliradian or of a millisecond.
DECIMALS = 4
# Radians beyond which a mount's yaw is wrapped, as a robot file takes no more than a full turn.
MAX_YAW = 6
# The standard deviation that a value counts as if the drive does not show it: far more than that of any shown one.
UNKNOWN_SIGMA = 1.0


@dataclass(frozen=True)
class Calibration:
    wheels: dict[str, Value]
    sensors: dict[str, dict[str, Value]]
    lasers: list[str]
    """The names of those sensors that are lasers."""
    stated: Robot
    """The robot as it was described before."""

    def robot(self) -> Robot:
        """Return the stated robot, changed where the drive shows it to be wrong."""
        mounts: dict[str, Mount] = {}
        delays: dict[str, float] = {}
        for name, values in self.sensors.items():
            changes = _changes(values)
            if "delay" in changes:
                delays[name] = changes.pop("delay")
            mounts[name] = self.stated.mount(name).model_copy(update=changes)
        wheels = None
        wheel_changes = _changes(self.wheels)
        if wheel_changes:
            wheels = (self.stated.wheels or Wheels()).model_copy(update=wheel_changes)
        return self.stated.updated(Robot(mounts=mounts, wheels=wheels, delays=delays))


def _changes(values: dict[str, Value]) -> dict[str, float]:
    return {name: round(value.found, DECIMALS) for name, value in values.items() if value.is_new()}


def calibrate_drive(drive: Drive, grid: Grid | None = None, start: Floats | None = None) -> Calibration:
    """Calibrate the drive's robot. With a grid, and perhaps the first pose on it, lasers are also localized there."""
    if not drive.laser and StereoImage not in drive.kinds():
        cause = "it has no laser scans and no stereo images to hold against the wheels"
        raise InputError(drive.name, cause, "`wayfix info` lists what it holds.")
    measured = _Measurements(drive, grid, start)
    robot = drive.robot
    stated_wheels = robot.wheels or Wheels()
    wheel_path = measured.wheels.path()

    laser_names = sorted(measured.lasers)
    trails = {name: measured.lasers[name].trails() for name in laser_names}
    trails |= {name: [camera.trail] for name, camera in measured.cameras.items()}
    motions = []
    for name, its_trails in trails.items():
        candidates = [trail.motion(robot.mount(name).planar()) for trail in its_trails]
        motions.append(_most_informative(candidates, wheel_path, stated_wheels))

    values = fit_extrinsics(wheel_path, stated_wheels, motions)
    wheels_have_moved = np.diff(wheel_path[:, 1:4], axis=0).any()
    if not wheels_have_moved:
        values = [value._replace(unknown=NO_WHEELS) for value in values]
    in_order = iter(values)
    wheels = {key: next(in_order) for key in WHEEL_VALUES}
    sensors = {}
    for name in trails:
        fitted = {key: next(in_order) for key in SENSOR_VALUES}
        sensors[name] = _as_in_robot_file(fitted, robot.delays.get(name, 0.0))
    return Calibration(wheels, sensors, laser_names, robot)


def _most_informative(motions: list[Motion], wheel_path: Floats, stated: Wheels) -> Motion:
    """Return the one of a sensor's measured motions that shows the most values, and then most precisely."""
    if len(motions) == 1:
        return motions[0]

    def total_sigma(motion: Motion) -> float:
        values = fit_extrinsics(wheel_path, stated, [motion])
        return sum(UNKNOWN_SIGMA if value.unknown else value.sigma for value in values)

    return min(motions, key=total_sigma)


def _as_in_robot_file(fitted: dict[str, Value], stated_delay: float) -> dict[str, Value]:
    """Add the stated delay, which the operators took off the stamps before the fit, and wrap a large yaw."""
    delay = fitted["delay"]
    delay = delay._replace(stated=stated_delay, found=stated_delay + delay.found)
    yaw = fitted["yaw"]
    if abs(yaw.found) > MAX_YAW:
        yaw = yaw._replace(stated=se2.wrap(yaw.stated), found=se2.wrap(yaw.found))
    return fitted | {"yaw": yaw, "delay": delay}


class _Laser:
    """One laser's poses by laser odometry and, with a grid, also by `dlm`."""

    def __init__(self, drive: Drive, stream: Stream, grid: Grid | None, start: Floats | None) -> None:
        # A laser whose mount is in question may seem to move in any direction.
        self.operators = LaserFrontEnd(drive, [stream], grid, start, any_direction=True)
        self._by_odometry = Trail()
        self._on_map = Trail()
        self._interruptions = 0  # of tracking. Poses on either side of one are not compared.

    def add(self, stream: str, scan: Scan | PointCloud) -> None:
        if len(scan.mount):  # the mount that is calibrated is the robot file's, not one that came with the scan
            scan = replace(scan, mount=np.empty(0))
        self.operators.play(Step(scan.stamp, [(stream, scan)]))
        for beams in self.operators.scans():
            if len(beams.ends):
                self._by_odometry.add(beams.stamp, beams.pose, beams.drift, beams.epoch)
        for beams, estimate in self.operators.localized_scans():
            if estimate.status is not Status.TRACKING:
                self._interruptions += 1
            no_drift = np.zeros((3, 3))
            self._on_map.add(beams.stamp, estimate.pose, no_drift, self._interruptions)

    def trails(self) -> list[Trail]:
        return [self._by_odometry, self._on_map] if self.operators.dlm else [self._by_odometry]


class _Camera:
    """One stereo camera's poses by visual odometry."""

    def __init__(self, drive: Drive, stream: Stream) -> None:
        self.operators = Operators(drive, [STEREO_VO], [stream])
        if STEREO_VO not in self.operators:
            raise missing_operator(drive, STEREO_VO)
        self.trail = Trail()

    def add(self, stream: str, frame: StereoImage) -> None:
        self.operators.play(Step(frame.stamp, [(stream, frame)]))
        for motion in self.operators.sent(STEREO_VO, VisualMotion):
            self.trail.add_vision(motion)


class _Measurements:
    """Reads a drive, and holds the wheels' trail and each sensor by its name. Each sensor has operators of its own."""

    def __init__(self, drive: Drive, grid: Grid | None, start: Floats | None) -> None:
        self.wheels = Trail()
        self.lasers: dict[str, _Laser] = {}
        self.cameras: dict[str, _Camera] = {}
        self._drive = drive
        self._grid = grid
        self._start = start
        streams = {stream.name: stream for stream in drive.survey.streams}
        for step in drive.steps():
            for name, message in step.messages:
                self._add(streams[name], message)
        for laser in self.lasers.values():
            laser.operators.close()
        for camera in self.cameras.values():
            camera.operators.close()

    def _add(self, stream: Stream, message: Message) -> None:
        laser_kind = self._drive.laser
        if isinstance(message, Odometry):
            self.wheels.add_wheels(message)
        elif laser_kind and isinstance(message, laser_kind):
            name = message.sensor.lower()
            if name not in self.lasers:
                self.lasers[name] = _Laser(self._drive, stream, self._grid, self._start)
            self.lasers[name].add(stream.name, message)
        elif isinstance(message, StereoImage):
            name = message.sensor.lower() or STEREO
            if name not in self.cameras:
                self.cameras[name] = _Camera(self._drive, stream)
            self.cameras[name].add(stream.name, message)

"""From a drive to a calibration: each laser's and stereo camera's own motion, against the wheels'."""

from dataclasses import dataclass

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import Odometry, PointCloud, Scan, Status, StereoImage
from wayfix.core.robot import Mount, Robot, Wheels
from wayfix.estimation.odometry.extrinsics import Value, fit_extrinsics
from wayfix.estimation.odometry.stretches import Motion, Trail
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser_drive import beams_of
from wayfix.sensors.cameras.calibration import Rectifier
from wayfix.sensors.laser.dlm import Dlm, DlmSettings
from wayfix.sensors.laser.odometry import LaserOdometry
from wayfix.sensors.stereo.odometry import StereoVo, StereoVoSettings
from wayfix.site.grid import Grid

WHEELS, SENSOR = tuple(Wheels.model_fields), ("x", "y", "yaw", "delay")
NO_WHEELS = "the drive has no wheel odometry that moves"
# A laser whose mount is in question may move in any direction.
ANY_WAY = DlmSettings(drive="omnidirectional")


@dataclass(frozen=True)
class Calibration:
    wheels: dict[str, Value]
    sensors: dict[str, dict[str, Value]]
    lasers: list[str]
    stated: Robot

    def robot(self) -> Robot:
        """The stated robot, with what the drive shows to differ."""
        mounts, delays = dict[str, Mount](), dict[str, float]()
        for name, values in self.sensors.items():
            changes = _changes(values)
            delays |= {name: changes.pop("delay")} if "delay" in changes else {}
            mounts[name] = self.stated.mount(name).model_copy(update=changes)
        changes = _changes(self.wheels)
        wheels = (self.stated.wheels or Wheels()).model_copy(update=changes) if changes else None
        return self.stated.updated(Robot(mounts=mounts, wheels=wheels, delays=delays))


def _changes(values: dict[str, Value]) -> dict[str, float]:
    return {name: round(value.found, 4) for name, value in values.items() if value.is_new()}


class _Laser:
    """Its poses by laser odometry with no wheels and, with a map, by `dlm` on that."""

    def __init__(self, grid: Grid | None, start: Floats | None) -> None:
        self.odometry, self.trails = LaserOdometry(ANY_WAY), [Trail()]
        self.dlm, self._breaks = grid and Dlm(grid, ANY_WAY, np.random.default_rng(0)), 0
        if self.dlm:
            self.trails.append(Trail())
            if start is not None:
                self.dlm.start_at(start, np.eye(3) * 0.2**2)

    def add(self, scan: Scan | PointCloud, mount: Mount) -> None:
        beams = self.odometry.step(None, beams_of(scan, mount, np.zeros(3)))
        if len(beams.ends):
            self.trails[0].add(beams.stamp, beams.pose, beams.drift, beams.epoch)
        if self.dlm:
            estimate = self.dlm.step(beams.pose, beams)
            self._breaks += estimate.status is not Status.TRACKING
            self.trails[1].add(beams.stamp, estimate.pose, np.zeros(9), self._breaks)


class _Camera:
    def __init__(self, robot: Robot) -> None:
        self.rectifier, self.vo = Rectifier(robot), StereoVo(StereoVoSettings(), np.random.default_rng(0))
        self.trails = [Trail()]

    def add(self, frame: StereoImage, mount: Mount) -> None:
        if image := self.rectifier.rectified(frame):
            self.trails[0].add_vision(self.vo.step(image, mount))


def calibrate_drive(drive: Drive, grid: Grid | None = None, start: Floats | None = None) -> Calibration:
    if not drive.laser and StereoImage not in drive.kinds():
        cause = "it has no laser scans and no stereo images to hold against the wheels"
        raise InputError(drive.name, cause, "`wayfix info` lists what it holds.")
    robot, wheels, lasers, cameras = drive.robot, Trail(), dict[str, _Laser](), dict[str, _Camera]()
    for message in drive.messages():
        if isinstance(message, Odometry):
            wheels.add_wheels(message)
        elif drive.laser and isinstance(message, drive.laser):
            name = message.sensor.lower()
            lasers[name] = lasers.get(name) or _Laser(grid, start)
            lasers[name].add(message, robot.mount(name))
        elif isinstance(message, StereoImage):
            name = message.sensor.lower() or "stereo"
            cameras[name] = cameras.get(name) or _Camera(robot)
            cameras[name].add(message, robot.mount(name))

    path, stated = wheels.path(), robot.wheels or Wheels()
    trails = {name: each.trails for name, each in sorted(lasers.items())} | {n: c.trails for n, c in cameras.items()}
    motions = [_best(path, stated, [t.motion(robot.mount(name).planar()) for t in trails[name]]) for name in trails]
    values = fit_extrinsics(path, stated, motions)
    if not np.diff(path[:, 1:4], axis=0).any():
        values = [value._replace(unknown=NO_WHEELS) for value in values]
    sensors = {}
    for at, name in zip(range(3, len(values), 4), trails, strict=True):
        x, y, yaw, delay = values[at : at + 4]
        applied = robot.delays.get(name, 0.0)
        delay = delay._replace(stated=applied, found=applied + delay.found)
        if abs(yaw.found) > 6:  # beyond what a robot file takes
            yaw = yaw._replace(stated=se2.wrap(yaw.stated), found=se2.wrap(yaw.found))
        sensors[name] = dict(zip(SENSOR, (x, y, yaw, delay), strict=True))
    return Calibration(dict(zip(WHEELS, values[:3], strict=True)), sensors, sorted(lasers), robot)


def _best(path: Floats, stated: Wheels, motions: list[Motion]) -> Motion:
    """Of one sensor's accounts of its motion, the one that shows the most, and then most surely."""

    def doubt(motion: Motion) -> float:
        return sum(1.0 if value.unknown else value.sigma for value in fit_extrinsics(path, stated, [motion]))

    return min(motions, key=doubt) if len(motions) > 1 else motions[0]

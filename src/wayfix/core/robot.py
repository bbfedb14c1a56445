"""robot.yaml: where each sensor sits on the base, where its calibration is, and how wheels and stamps are off."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.files.documents import dump_document, read_document
from wayfix.core.messages import PointCloud, Scan
from wayfix.core.settings import Settings


class Mount(Settings):
    """A sensor's frame (x forward, y left, z up) in the base frame, as in URDF."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    # The bounds catch angles typed in degrees.
    roll: float = Field(0.0, ge=-6.3, le=6.3)
    pitch: float = Field(0.0, ge=-6.3, le=6.3)
    yaw: float = Field(0.0, ge=-6.3, le=6.3)

    def matrix(self) -> Floats:
        """The 4 x 4 transform that takes points from the sensor's frame to the base's."""
        (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a), math.sin(a)) for a in (self.roll, self.pitch, self.yaw))
        return np.array(
            [
                [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr, self.x],
                [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr, self.y],
                [-sp, cp * sr, cp * cr, self.z],
                [0.0, 0.0, 0.0, 1.0],
            ]
        )

    def planar(self) -> Floats:
        return np.array([self.x, self.y, self.yaw])

    @classmethod
    def from_matrix(cls, matrix: Floats) -> "Mount":
        level = math.hypot(matrix[0, 0], matrix[1, 0])
        roll = math.atan2(matrix[2, 1], matrix[2, 2])
        yaw = math.atan2(matrix[1, 0], matrix[0, 0])
        if level < 1e-9:  # looking straight up or down, where roll and yaw are one
            roll = 0.0
            yaw = math.atan2(-matrix[0, 1], matrix[1, 1])
        x, y, z = matrix[:3, 3].tolist()
        return cls(x=x, y=y, z=z, roll=roll, pitch=math.atan2(-matrix[2, 0], level), yaw=yaw)


Files = Annotated[
    list[Path], BeforeValidator(lambda v: v if isinstance(v, list) else [v]), Field(min_length=1, max_length=2)
]


class Wheels(Settings):
    """True motion over what the wheels report."""

    distance_scale: float = Field(1.0, ge=0.01, le=100)
    turn_scale: float = Field(1.0, ge=0.01, le=100)
    veer: float = Field(0.0, ge=-10, le=10)
    """Radians turned to the left, uncounted, for each metre that they report. Unequal wheels do that."""

    def factors(self) -> tuple[float, float, float]:
        return self.distance_scale, self.turn_scale, self.veer


class Axle(Settings):
    """What turns the angles of wheels' joints into odometry."""

    wheel_radius: float = Field(gt=0, le=2)
    track_width: float = Field(ge=0.01, le=10)
    backwards: list[str] = Field(default_factory=list)
    """The joints that count down as the base goes forward."""


class Robot(Settings):
    version: int = 1
    mounts: dict[str, Mount] = Field(default_factory=dict)
    calibrations: dict[str, Files] = Field(default_factory=dict)
    wheels: Wheels | None = None
    axle: Axle | None = None
    # Seconds by which a laser or a stereo camera is stamped later than the wheels. The bounds catch milliseconds.
    delays: dict[str, Annotated[float, Field(ge=-2, le=2)]] = Field(default_factory=dict)
    # The lasers that measure a scan's last beam first, as an RPLIDAR under its ROS driver does.
    reversed_sweeps: list[str] = Field(default_factory=list)

    def mount(self, sensor: str) -> Mount:
        if sensor.lower() not in self.mounts:
            remedy = f"Add it under `mounts`, which has: {', '.join(self.mounts) or 'nothing'}."
            raise InputError("the robot file", f"it has no mount for '{sensor}'", remedy)
        return self.mounts[sensor.lower()]

    def mount_of(self, scan: Scan | PointCloud) -> Mount:
        if len(scan.mount):
            return Mount(**dict(zip(Mount.model_fields, scan.mount.tolist(), strict=True)))
        return self.mount(scan.sensor)

    def calibration(self, sensor: str) -> list[Path]:
        if sensor.lower() not in self.calibrations:
            remedy = f"Add `calibrations: {{{sensor}: FILE}}`: a ZED's SN<serial>.conf, or ROS camera_info."
            raise InputError("the robot file", f"it has no calibration for '{sensor}'", remedy)
        return self.calibrations[sensor.lower()]

    def updated(self, other: "Robot") -> "Robot":
        """This robot, with whatever the other one states."""
        return Robot(
            mounts=self.mounts | other.mounts,
            calibrations=self.calibrations | other.calibrations,
            wheels=other.wheels or self.wheels,
            axle=other.axle or self.axle,
            delays=self.delays | other.delays,
            reversed_sweeps=[*self.reversed_sweeps, *other.reversed_sweeps],
        )

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version not in (1, 2, 3):
            raise ValueError("this wayfix reads versions 1 to 3; a later one needs a newer wayfix")
        return version

    @field_validator("mounts", "calibrations", "delays")
    @classmethod
    def _fold_names(cls, sensors: dict[str, Any]) -> dict[str, Any]:
        return {name.lower(): value for name, value in sensors.items()}

    @field_validator("reversed_sweeps")
    @classmethod
    def _fold_list(cls, sensors: list[str]) -> list[str]:
        return sorted({name.lower() for name in sensors})


def read_robot(path: Path) -> Robot:
    robot = read_document(path).parse(Robot)
    folder = path.absolute().parent
    files = {sensor: [folder / name for name in names] for sensor, names in robot.calibrations.items()}
    return robot.model_copy(update={"calibrations": files})


def write_robot(path: Path, robot: Robot) -> None:
    """In the lowest version that holds it."""
    empty = {key for key in ("delays", "reversed_sweeps") if not getattr(robot, key)}
    data = robot.model_dump(mode="json", exclude_none=True, exclude=empty)
    data["version"] = 2 if robot.wheels or robot.axle or robot.delays else 1
    if robot.reversed_sweeps:
        data["version"] = 3
    path.write_text(dump_document(data), encoding="utf-8")

"""What operators say to each other. SI units, ROS frames, stamps in integer nanoseconds.

An array field is annotated with its type and shape (-1: any length); the runtime makes each
message's Arrow schema from these declarations.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

import numpy as np

from wayfix.arrays import Floats

SECOND = 1_000_000_000

Pose = Annotated[Floats, np.float64, (3,)]
Covariance = Annotated[Floats, np.float64, (3, 3)]


class Status(StrEnum):
    INITIALIZING = "initializing"
    TRACKING = "tracking"
    DEGRADED = "degraded"
    LOST = "lost"


@dataclass(frozen=True, eq=False)
class Message:
    stamp: int


@dataclass(frozen=True, eq=False)
class Odometry(Message):
    """The base in the odom frame: a running total, so that a dropped message loses nothing."""

    pose: Pose


@dataclass(frozen=True, eq=False)
class Scan(Message):
    """One sweep as the laser gave it. Beam i points along angle_min + i * angle_increment."""

    ranges: Annotated[Floats, np.float32, (-1,)]
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    time_increment: float = 0.0  # seconds between beams; the stamp is the first beam's
    sensor: str = "lidar"  # its name under `mounts` in robot.yaml


@dataclass(frozen=True, eq=False)
class Beams(Message):
    """The valid beams of a scan in sweep order, in the base frame at the stamp."""

    origin: Annotated[Floats, np.float64, (2,)]
    ends: Annotated[Floats, np.float64, (-1, 2)]


@dataclass(frozen=True, eq=False)
class Estimate(Message):
    """Where a localizer believes the base is in the map frame, and how much to believe it."""

    pose: Pose
    covariance: Covariance
    reliability: float  # 1 / (1 + expected error in metres); 0 when there is no telling
    status: Status
    source: str = ""


@dataclass(frozen=True, eq=False)
class Transform(Message):
    """The odom frame in the map frame (REP 105)."""

    pose: Pose

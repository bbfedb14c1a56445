"""What operators say to each other. SI units, ROS frames, stamps in integer nanoseconds.

An array field is annotated with its type and shape (-1: any length); the runtime makes each
message's Arrow schema from these declarations.
"""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence

SECOND = 1_000_000_000
MAX_BEAMS = 20_000  # of a scan
DECIMALS = 9  # of a heading or a baseline, which is what survives a recording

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
    source: str = "wheels"  # or "vision", "laser" or "cloud": what the latest motion is from
    reason: str = ""  # why that source, where there was a choice
    epoch: int = 0  # changes when the total starts anew, as after a restart
    # The wheels' own total, where `pose` is not that. It bridges a change of epoch.
    counted: Annotated[Floats, np.float64, (-1,)] = field(default_factory=lambda: np.empty(0))
    # Where the sender knows it: the sum of all steps' covariances along the odom frame's axes, row by row.
    drift: Annotated[Floats, np.float64, (-1,)] = field(default_factory=lambda: np.empty(0))
    # Where a 3-D lidar measures them: the base's z, roll and pitch in the odom frame.
    off_plane: Annotated[Floats, np.float64, (-1,)] = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Imu(Message):
    """A gyro's reading, bias and all."""

    turn_rate: float  # rad/s about the base's z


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
    # x, y, z, roll, pitch, yaw, where the sender knows the mount better than robot.yaml does.
    mount: Annotated[Floats, np.float64, (-1,)] = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class PointCloud(Message):
    """The returns of one sweep of a 3-D lidar, in its own frame."""

    points: Annotated[Floats, np.float32, (-1, 3)]
    # For each point, the seconds from the stamp until it was taken; empty where that is not known.
    delays: Annotated[Floats, np.float32, (-1,)] = field(default_factory=lambda: np.empty(0, np.float32))
    sensor: str = "lidar"  # as in Scan
    mount: Annotated[Floats, np.float64, (-1,)] = field(default_factory=lambda: np.empty(0))  # as in Scan


@dataclass(frozen=True, eq=False)
class Beams(Message):
    """The valid beams of a scan in sweep order, in the base frame at the stamp."""

    origin: Annotated[Floats, np.float64, (2,)]
    ends: Annotated[Floats, np.float64, (-1, 2)]
    # For each beam, a detector's prior that it hit a person; empty where there is no detector.
    person: Annotated[Floats, np.float32, (-1,)] = field(default_factory=lambda: np.empty(0, np.float32))
    # For each beam, the seconds from the stamp until it was taken; empty where that is not known.
    delays: Annotated[Floats, np.float32, (-1,)] = field(default_factory=lambda: np.empty(0, np.float32))
    # The rest is from laser odometry, and empty before it. For each beam, p(it hit something that stands still):
    standing: Annotated[Floats, np.float32, (-1,)] = field(default_factory=lambda: np.empty(0, np.float32))
    # The local map, in the base frame: rows of a point, the place that it was seen from, and a weight up to 1.
    surfaces: Annotated[Floats, np.float64, (-1, 5)] = field(default_factory=lambda: np.empty((0, 5)))
    pose: Annotated[Floats, np.float64, (-1,)] = field(default_factory=lambda: np.empty(0))  # as in Odometry
    drift: Annotated[Floats, np.float64, (-1,)] = field(default_factory=lambda: np.empty(0))  # as in Odometry
    # Running totals that may be right where `pose` was misled: the wheels', if they measure the whole motion.
    alternatives: Annotated[Floats, np.float64, (-1, 3)] = field(default_factory=lambda: np.empty((0, 3)))
    epoch: int = 0  # changes when the local map starts anew, as when the robot was carried
    sensor: str = ""  # as in Scan, which tells two lasers apart


@dataclass(frozen=True, eq=False)
class Estimate(Message):
    """Where a localizer believes the base is in the map frame, and how much to believe it."""

    pose: Pose
    covariance: Covariance
    reliability: float  # 1 / (1 + expected error in metres); 0 when there is no telling
    status: Status
    source: str = ""
    note: str = ""  # what has just happened, such as "refined"
    evidence: Evidence | None = None  # what its sensor alone has just said, for fusion
    rejected: tuple[str, ...] = ()  # from an arbiter: the sources that it has stopped believing
    cause: str = ""  # why the status is not `tracking`; ours are those of `wayfix.core.causes`
    reads: tuple[str, ...] = ()  # the sensors that its evidence is from, so that fusion counts none of them twice
    floor: str = ""  # on a site that has floors; empty while that is not known
    anchor: str = ""  # the tag or the taught pose that the pose is relative to, where the robot is near one


@dataclass(frozen=True, eq=False)
class SmoothPose(Message):
    """The pose for a controller: predicted to its stamp, and corrected so gently that it moves as odometry does."""

    pose: Pose
    velocity: Annotated[Floats, np.float64, (3,)]  # forward, left and turn per second, in the base frame
    covariance: Covariance
    status: Status
    jumped: bool = False  # it has jumped since the last one, after a relocalization or a reset
    jumps: int = 0  # how often it has, so that a listener which misses a message still knows
    floor: str = ""
    anchor: str = ""


@dataclass(frozen=True, eq=False)
class Vote(Message):
    """How an arbiter rates its localizers, by the names of its inputs."""

    sensors: tuple[str, ...]
    states: tuple[str, ...]  # active, abstaining, silent, failed or rejected
    reliabilities: Annotated[Floats, np.float64, (-1,)]
    correlations: Annotated[Floats, np.float64, (-1,)]  # a square table, row by row; NaN for one that does not vote


@dataclass(frozen=True, eq=False)
class Transform(Message):
    """The odom frame in the map frame (REP 105)."""

    pose: Pose


@dataclass(frozen=True, eq=False)
class Image(Message):
    """Pixels as (rows, columns[, channels]), and their pinhole camera; fx is 0 where that is not known."""

    pixels: NDArray[Any]  # a view of shared memory: copy what you keep
    encoding: str = "mono8"  # or mono16, rgb8, bgr8
    fx: float = 0.0
    fy: float = 0.0
    cx: float = 0.0
    cy: float = 0.0
    sensor: str = ""  # its name in robot.yaml; empty for the only camera of its kind


@dataclass(frozen=True, eq=False)
class StereoImage(Image):
    """The left and the right eye side by side: rectified if fx is given, else as the camera took them."""

    baseline: float = 0.0


@dataclass(frozen=True, eq=False)
class VisualMotion(Message):
    """How the base moved between two frames, in the frame that it had at `since`."""

    since: int
    motion: Annotated[Floats, np.float64, (6,)]  # x, y, z and a rotation vector
    covariance: Annotated[Floats, np.float64, (6, 6)]
    pose: Pose  # the planar running total
    matches: int
    inliers: int  # 0 where no motion was found
    spread: float  # how far apart the inliers lie on the floor plan, in metres
    features: Annotated[Floats, np.float32, (-1, 2)]  # the inliers' pixels in the left eye


@dataclass(frozen=True, eq=False)
class Edges(Message):
    """Vertical edges, as points of the floor plan in the base frame, seen from `origin`."""

    origin: Annotated[Floats, np.float64, (2,)]
    points: Annotated[Floats, np.float64, (-1, 2)]
    covariances: Annotated[Floats, np.float64, (-1, 2, 2)]


@dataclass(frozen=True, eq=False)
class PictureMatches(Message):
    """A small copy of a camera's picture, with the pixels of the mapped points that were looked for, for looking at."""

    jpeg: Annotated[NDArray[np.uint8], np.uint8, (-1,)]
    found: Annotated[Floats, np.float32, (-1, 2)]
    missed: Annotated[Floats, np.float32, (-1, 2)]
    status: Status  # the localizer's


@dataclass(frozen=True, eq=False)
class ColourImage(Image):
    """An RGB-D camera's picture, in colour or grey, taken from about where its depth is."""


@dataclass(frozen=True, eq=False)
class DepthImage(Image):
    """Depth along the line of sight, as mono16 millimetres; 0 is none."""


@dataclass(frozen=True, eq=False)
class CameraImage(Image):
    """A picture from a plain camera on the robot. If it states its camera, it is undistorted."""


@dataclass(frozen=True, eq=False)
class OverheadImage(Image):
    """A colour picture from a camera that is fixed to the building. `sensor` is its name in the site."""


@dataclass(frozen=True, eq=False)
class Boxes(Message):
    """People in a picture, as (left, top, right, bottom) in pixels. dora-yolo's `bbox` is read as this."""

    boxes: Annotated[Floats, np.float64, (-1, 4)]
    confidences: Annotated[Floats, np.float64, (-1,)]


@dataclass(frozen=True, eq=False)
class People(Message):
    """Each person as an upright box on the floor, in the base frame."""

    places: Annotated[Floats, np.float64, (-1, 2)]
    sizes: Annotated[Floats, np.float64, (-1, 2)]  # width and height
    confidences: Annotated[Floats, np.float64, (-1,)]  # in [0, 1]


@dataclass(frozen=True, eq=False)
class Sightings(Message):
    """Landmarks by their ids in the site, with their ranges and bearings on the floor plan, seen from the base."""

    ids: tuple[str, ...]
    ranges: Annotated[Floats, np.float64, (-1,)]
    bearings: Annotated[Floats, np.float64, (-1,)]


@dataclass(frozen=True, eq=False)
class BeaconReading(Message):
    """A beacon's range or signal strength. With neither, the receiver is in its field."""

    beacon: str
    range: float = math.nan
    rssi: float = math.nan  # dBm


@dataclass(frozen=True, eq=False)
class GnssFix(Message):
    """A satellite fix on WGS 84, in degrees and metres."""

    latitude: float
    longitude: float
    altitude: float
    sigma: float = 0.0  # horizontal, the largest in any direction; 0 where it is not given
    hdop: float = 0.0  # likewise
    # Where the error's ellipse is known: the covariance of east and north, row by row.
    covariance: Annotated[Floats, np.float64, (-1,)] = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Reset(Message):
    """Tells the localizers where the base is now or, if `search` is set, to forget and look for it."""

    pose: Pose
    covariance: Covariance
    search: bool = False
    floor: str = ""  # on a site that has floors; if it is empty, a pose is on the present one, and a search is of all
    keeps_pose: bool = False  # it tells the floor, and leaves the pose as it is
    why: str = ""  # who or what has asked for it, for the log
    is_start: bool = False  # it is the first pose of a run, which a replay's own --start overrules
    site_changed: bool = False  # the site's files are to be read again first


@dataclass(frozen=True, eq=False)
class Floor(Message):
    """The floor that the robot is on now, as a lift's controller knows it. A plain Arrow string is read as this."""

    name: str


@dataclass(frozen=True, eq=False)
class NewMap(Message):
    """The grid to localize on from now. It is repeated, for a node that restarts."""

    path: str  # of a ROS map's YAML file
    fingerprint: str


@dataclass(frozen=True, eq=False)
class Particles(Message):
    """A sample of a localizer's particles in the map frame, for looking at."""

    poses: Annotated[Floats, np.float32, (-1, 3)]


@dataclass(frozen=True, eq=False)
class Changes(Message):
    """All that a localizer has found to differ from its map, as the centres of square cells in the map frame."""

    cell: float  # their side
    new: Annotated[Floats, np.float32, (-1, 2)]
    gone: Annotated[Floats, np.float32, (-1, 2)]
    see_through: Annotated[Floats, np.float32, (-1, 2)]


@dataclass(frozen=True, eq=False)
class Notice(Message):
    """Something that has happened, for the log and for a row of events.csv."""

    kind: str
    what: str
    why: str = ""


@dataclass(frozen=True, eq=False)
class Health(Message):
    """A node's heartbeat, once a second on the robot. The counts are since it started."""

    state: str  # "ok", or what a driver is waiting for
    handled: int
    dropped: int
    seconds: float  # of processor time

"""Which role each of a bag's topics plays, and why the others play none."""

import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wayfix.core.errors import InputError, choose_from
from wayfix.core.messages import (
    BeaconReading,
    ColourImage,
    DepthImage,
    GnssFix,
    Imu,
    Message,
    Odometry,
    OverheadImage,
    PointCloud,
    Scan,
    Sightings,
    StereoImage,
)
from wayfix.io.recordings.bag_contents import CLOUDS, PICTURES, READ, SCANS, Contents
from wayfix.io.ros import types

log = logging.getLogger(__name__)

# For each role: what it becomes, and the types that can play it.
ROLES: dict[str, tuple[type[Message] | None, tuple[str, ...]]] = {
    "wheels": (Odometry, (types.ODOMETRY, types.TF, types.JOINTS)),
    "imu": (Imu, (types.IMU,)),
    "lidar": (Scan, SCANS),
    "rear_lidar": (Scan, SCANS),
    "cloud": (PointCloud, CLOUDS),
    "left": (StereoImage, PICTURES),
    "right": (StereoImage, PICTURES),
    "colour": (ColourImage, PICTURES),
    "depth": (DepthImage, PICTURES),
    "gnss": (GnssFix, (types.FIX,)),
    "beacons": (BeaconReading, (types.BEACON,)),
    "sightings": (Sightings, (types.SIGHTINGS,)),
    "overhead": (OverheadImage, PICTURES),
    "map": (None, (types.GRID,)),
}
PAIRS = {"left": "right", "right": "left", "colour": "depth", "depth": "colour"}
OVERHEAD = re.compile(r"(?:.*/)?overhead/(\w+)/.*")  # any number of these
FIXED_FRAME = re.compile(r"(.*/)?(map|odom|world|camera_init)")
UNREAD = {
    "velodyne_msgs/msg/VelodyneScan": "raw packets: have the lidar's driver make a PointCloud2 of them",
    "ouster_sensor_msgs/msg/PacketMsg": "raw packets: have the lidar's driver make a PointCloud2 of them",
    types.JOINTS: "no joints are named as left and right wheels",
}
NO_AXLE = "the size of its wheels is not known: give `axle: {wheel_radius: R, track_width: W}` with --robot"


def candidates(contents: Contents) -> dict[str, list[str]]:
    """The topics that could play each role."""
    found: dict[str, list[str]] = {}
    for name, topic in sorted(contents.topics.items()):
        role = next((role for role, (_, kinds) in ROLES.items() if topic.type in kinds), "")
        if role:
            found.setdefault(_camera_role(name, topic.first) if topic.type in PICTURES else role, []).append(name)
    return found


class Casting:
    def __init__(self, path: Path, contents: Contents, chosen: Mapping[str, str], has_axle: bool) -> None:
        """`chosen` gives the topic for some roles."""
        self.path, self.contents = path, contents
        self.roles = dict(self._checked(role, name) for role, name in chosen.items())
        self.reasons: dict[str, str] = {}
        """Why a topic that could play a role does not."""
        self.doubt: InputError | None = None
        """A choice that a replay cannot do without."""
        self.overhead: list[str] = []
        found = candidates(contents)
        if "lidar" in chosen and "lidar" not in self.roles:
            self.reasons |= dict.fromkeys(found.pop("lidar", ()), f"{chosen['lidar']} is chosen as the lidar")
        for role in (role for role in ROLES if role in found):
            self._cast(role, [name for name in found[role] if name not in self.roles.values()])
        for role, other in PAIRS.items():
            if role in self.roles and other not in self.roles:
                self._refuse(role, f"there is no {other} image to go with it")
        if "wheels" in self.roles and contents.topics[self.roles["wheels"]].type == types.JOINTS and not has_axle:
            self._refuse("wheels", NO_AXLE)

    def why_not(self, name: str, type_name: str) -> str:
        if type_name == types.CAMERA_INFO:
            return "no image that is used stands beside it"
        usual = "no message of it is valid" if type_name in READ else "wayfix has no use for this type"
        return self.reasons.get(name) or UNREAD.get(type_name, usual)

    def _checked(self, role: str, name: str) -> tuple[str, str]:
        if role not in ROLES:
            raise InputError(f"--topic {role}={name}", "no such role", choose_from(role, ROLES))
        kinds = ROLES[role][1] + CLOUDS * (role == "lidar")
        if name not in (fitting := [name for name, topic in self.contents.topics.items() if topic.type in kinds]):
            cause = f"{self.path} has no such topic of that type"
            raise InputError(f"--topic {role}={name}", cause, choose_from(name, fitting))
        return "cloud" if self.contents.topics[name].type in CLOUDS else role, name

    def _cast(self, role: str, names: list[str]) -> None:
        remedy = f"Choose with --topic {role}=TOPIC."
        self.reasons |= {name: why for name in names if (why := self._unfit(name, names))}
        names = [name for name in names if name not in self.reasons]
        ranks = {name: self._rank(role, name) for name in names}
        best = [name for name in names if ranks[name] == min(ranks.values())]
        if role == "overhead":
            self.overhead = names
        elif role in self.roles or len(best) == 1:
            taken = self.roles[role] if role in self.roles else self.roles.setdefault(role, best[0])
            second = " (a second laser needs --topic rear_lidar=TOPIC)" * (role == "lidar")
            self.reasons |= {name: f"{taken} is the {role}{second}" for name in names if name != taken}
        elif best:
            cause = f"{' and '.join(best)} could each be the {role}"
            self.reasons |= dict.fromkeys(names, f"{cause}: c{remedy[1:-1]}")
            if role in ("wheels", "lidar") or (role == "cloud" and "lidar" not in self.roles):
                self.doubt = self.doubt or InputError(self.path, cause, remedy)
            else:
                log.warning(f"{self.path}: {cause}, so none is used. {remedy}")

    def _unfit(self, name: str, others: list[str]) -> str:
        topic = self.contents.topics[name]
        if topic.type in CLOUDS and FIXED_FRAME.fullmatch(topic.frames[0]):
            return f"it is in the frame {topic.frames[0]}, so it is a result and not a sensor"
        if topic.type == types.GRID and not re.search(r"(?<![a-z])map$", name):
            return "its name is not `map`: choose it with --topic map=TOPIC"
        if topic.type == types.IMU and topic.first.angular_velocity_covariance[0] == -1:
            return "it has no gyro"
        return f"it is a copy of {name.rpartition('/')[0]}" if name.rpartition("/")[0] in others else ""

    def _rank(self, role: str, name: str) -> tuple[int, bool]:
        """The lower the better: the plainest type, and then the usual name."""
        kind = self.contents.topics[name].type
        usual = {"wheels": kind == types.TF and name.endswith("base_link"), "map": name == "/map"}
        usual["imu"] = name in ("/imu", "/imu/data")
        return 0 if kind in PICTURES else ROLES[role][1].index(kind), not usual.get(role)

    def _refuse(self, role: str, why: str) -> None:
        self.reasons[name := self.roles.pop(role)] = why
        log.warning(f"{self.path}: {name} is not used, as {why}.")


def info_topic(picture: str) -> str:
    """The camera_info that stands beside an image topic."""
    return re.sub(r"/(compressed|compressedDepth)$", "", picture).rpartition("/")[0] + "/camera_info"


def _camera_role(name: str, first: Any) -> str:
    encoding = getattr(first, "encoding", None) or getattr(first, "format", "")
    if re.match("16UC1|32FC1", encoding) or ("depth" in name.lower() and encoding == "mono16"):
        return "depth"
    patterns = {"overhead": OVERHEAD.pattern, "right": "right|infra2|cam1", "left": "left|infra1|cam0"}
    return next((role for role, pattern in patterns.items() if re.search(pattern, name)), "colour")

"""What a bag's topics are, and which role each plays."""

import logging
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from wayfix.core.errors import InputError, choose_from
from wayfix.core.messages import (
    BeaconReading,
    ColourImage,
    DepthImage,
    GnssFix,
    Message,
    Odometry,
    OverheadImage,
    Scan,
    Sightings,
    StereoImage,
)
from wayfix.io.recordings.bag_files import BagFile, Raw
from wayfix.io.ros import types
from wayfix.io.ros.frames import FrameTree, frame_name
from wayfix.io.ros.reading import planar, stamp_of, twist_of

log = logging.getLogger(__name__)

ROLES: dict[str, type[Message]] = {
    "wheels": Odometry,
    "lidar": Scan,
    "rear_lidar": Scan,
    "left": StereoImage,
    "right": StereoImage,
    "colour": ColourImage,
    "depth": DepthImage,
    "gnss": GnssFix,
    "beacons": BeaconReading,
    "sightings": Sightings,
    "overhead": OverheadImage,
}
OVERHEAD = re.compile(r"(?:.*/)?overhead/(\w+)/.*")  # any number of these
MOVING = 0.02  # m/s or rad/s, above the noise of a robot at rest
PICTURES = (types.IMAGE, types.COMPRESSED)
ROLE_OF_TYPE = {
    types.SCAN: "lidar",
    types.ODOMETRY: "wheels",
    types.FIX: "gnss",
    types.BEACON: "beacons",
    types.SIGHTINGS: "sightings",
}


@dataclass
class Topic:
    type: str
    first: Any
    lag: int  # from the first message's stamp to its arrival
    count: int = 0
    span: list[int] = field(default_factory=list)  # of arrivals
    has_pose: bool = False  # of odometry: the pose changes
    has_twist: bool = False  # of odometry, until the pose has changed: the twist shows motion

    def watch(self, odometry: Any) -> None:
        first, now = (planar(m.pose.pose.position, m.pose.pose.orientation) for m in (self.first, odometry))
        self.has_pose |= not np.array_equal(first, now, equal_nan=True)
        self.has_twist |= bool(np.abs(twist_of(odometry)).max() > MOVING)


class Contents:
    """One pass over a bag. A link of /tf from an odom frame counts as a topic, such as `tf:odom>base_link`."""

    def __init__(self, bag: BagFile) -> None:
        self.topics: dict[str, Topic] = {}
        self.frames, self.tf_topics, self.other_types = FrameTree(), set[str](), Counter[str]()
        for raw in bag.read():
            if raw.type == types.TF and (message := decoded(raw)):
                self.frames.add(message)
                self.tf_topics.add(raw.topic)
                for link in message.transforms:
                    if frame_name(link.header.frame_id).rpartition("/")[2].startswith("odom"):
                        self._count(tf_topic(link), raw, link)
            elif raw.type in (*ROLE_OF_TYPE, *PICTURES, types.CAMERA_INFO):
                self._count(raw.topic, raw, None if raw.topic in self.topics else decoded(raw))
            else:
                self.other_types[raw.type] += 1

    def _count(self, name: str, raw: Raw, message: Any) -> None:
        if name not in self.topics and message is not None:
            self.topics[name] = Topic(raw.type, message, raw.received - stamp_of(message, raw.received))
        if topic := self.topics.get(name):
            topic.count += 1
            topic.span = [min([raw.received, *topic.span]), max([raw.received, *topic.span])]
            if raw.type == types.ODOMETRY and not topic.has_pose and (message := message or decoded(raw)):
                topic.watch(message)

    def candidates(self) -> dict[str, list[str]]:
        """The topics that could play each role."""
        found: dict[str, list[str]] = {}
        for name, topic in sorted(self.topics.items()):
            if role := ROLE_OF_TYPE.get(topic.type) or (self._camera_role(name) if topic.type in PICTURES else None):
                found.setdefault(role, []).append(name)
        links = [name for name, topic in self.topics.items() if topic.type == types.TF]
        if links and "wheels" not in found:
            found["wheels"] = [name for name in links if name.endswith("base_link")] or links
        for names in found.values():  # a raw image and its compressed copy are one camera
            names[:] = [name for name in names if name.rpartition("/")[0] not in names]
        return found

    def assign(self, path: Path, chosen: Mapping[str, str]) -> dict[str, str]:
        """A topic for each role that the bag can fill."""
        for role, name in chosen.items():
            if role not in ROLES:
                raise InputError(f"--topic {role}={name}", "no such role", choose_from(role, ROLES))
            kinds = [kind for kind, r in ROLE_OF_TYPE.items() if role.endswith(r)] or PICTURES
            fitting = [n for n, t in self.topics.items() if t.type in kinds or (t.type, role) == (types.TF, "wheels")]
            if name not in fitting:
                raise InputError(
                    f"--topic {role}={name}", f"{path} has no such topic of that type", choose_from(name, fitting)
                )
        roles = dict(chosen)
        for role, names in self.candidates().items():
            names = [name for name in names if name not in chosen.values()]
            cause, remedy = f"{' and '.join(names)} could each be the {role}", f"Choose with --topic {role}=TOPIC."
            if role == "overhead":
                continue
            if role not in roles and len(names) == 1:
                roles[role] = names[0]
            elif role not in roles and names and role in ("wheels", "lidar"):
                raise InputError(path, cause, remedy)
            elif role not in roles and names:
                log.warning(f"{path}: {cause}, so none is used. {remedy}")
        return roles

    def info_for(self, picture: str) -> Any:
        """The first camera_info that stands beside an image topic, if there is one."""
        folder = re.sub(r"/(compressed|compressedDepth)$", "", picture).rpartition("/")[0]
        return getattr(self.topics.get(f"{folder}/camera_info"), "first", None)

    def _camera_role(self, name: str) -> str:
        first = self.topics[name].first
        encoding = getattr(first, "encoding", None) or first.format
        if re.match("16UC1|32FC1", encoding) or ("depth" in name.lower() and encoding == "mono16"):
            return "depth"
        patterns = {"overhead": OVERHEAD.pattern, "right": "right|infra2|cam1", "left": "left|infra1|cam0"}
        return next((role for role, pattern in patterns.items() if re.search(pattern, name)), "colour")


def tf_topic(link: Any) -> str:
    return f"tf:{frame_name(link.header.frame_id)}>{frame_name(link.child_frame_id)}"


def decoded(raw: Raw) -> Any:
    try:
        return raw.decode()
    except Exception:  # a damaged message can fail anywhere in the generated decoder
        log.warning(f"A message on {raw.topic} is not a valid {raw.type}; such messages are skipped.")
        return None

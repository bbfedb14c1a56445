"""What a bag holds, from one pass over it."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wayfix.io.recordings.bag_files import BagFile, Raw
from wayfix.io.recordings.mcap_writer import MOST_LASERS
from wayfix.io.ros import types
from wayfix.io.ros.frames import FrameTree, frame_name
from wayfix.io.ros.joints import wheel_joints
from wayfix.io.ros.reading import planar, stamp_of, twist_of

log = logging.getLogger(__name__)

MOVING = 0.02  # m/s or rad/s, above the noise of a robot at rest
PICTURES, SCANS, CLOUDS = (types.IMAGE, types.COMPRESSED), (types.SCAN, types.ECHOES), (types.CLOUD, types.LIVOX)
MOTIONS = types.ODOMETRY, types.JOINTS, types.IMU
READ = *PICTURES, *SCANS, *CLOUDS, *MOTIONS, types.CAMERA_INFO, types.FIX, types.BEACON, types.SIGHTINGS, types.GRID


@dataclass
class Topic:
    type: str
    first: Any
    lag: int  # from the first message's stamp to its arrival
    count: int = 0
    span: list[int] = field(default_factory=list)  # of arrivals
    frames: list[str] = field(default_factory=list)  # of lasers, in the order that they came
    last: Raw | None = None  # of a map
    has_pose: bool = False  # of odometry: the pose changes
    has_twist: bool = False  # of odometry, until the pose has changed: the twist shows motion

    def add(self, raw: Raw) -> None:
        self.count += 1
        self.span = [min([raw.received, *self.span]), max([raw.received, *self.span])]
        if raw.type == types.GRID:
            self.last = raw
        elif raw.type in (*SCANS, *CLOUDS):
            self.frames += [raw.frame] * (raw.frame not in self.frames and len(self.frames) < MOST_LASERS)
        elif raw.type == types.ODOMETRY and not self.has_pose and (odometry := decoded(raw)):
            first, now = (planar(m.pose.pose.position, m.pose.pose.orientation) for m in (self.first, odometry))
            self.has_pose |= not np.array_equal(first, now, equal_nan=True)
            self.has_twist |= bool(np.abs(twist_of(odometry)).max() > MOVING)


class Contents:
    """A link of /tf from an odom frame counts as a topic, such as `tf:odom>base_link`."""

    def __init__(self, bag: BagFile) -> None:
        self.topics: dict[str, Topic] = {}
        """Those that can be read."""
        self.counts = Counter[tuple[str, str]]()
        """Of all, by name and type."""
        self.frames, self.tf_topics, self.descriptions = FrameTree(), set[str](), dict[str, str]()
        for raw in bag.read():
            self.counts[raw.topic, raw.type] += 1
            if raw.type == types.TF and (message := decoded(raw)):
                self.frames.add(message)
                self.tf_topics.add(raw.topic)
                for link in message.transforms:
                    if frame_name(link.header.frame_id).rpartition("/")[2].startswith("odom"):
                        self._add(tf_topic(link), raw, link)
            elif raw.type == types.STRING and raw.topic.endswith("robot_description") and (message := decoded(raw)):
                self.descriptions[raw.topic] = message.data
            elif raw.type in READ:
                self._add(raw.topic, raw, None if raw.topic in self.topics else decoded(raw))

    def _add(self, name: str, raw: Raw, message: Any) -> None:
        if name not in self.topics and message and (raw.type != types.JOINTS or wheel_joints(message.name)):
            self.topics[name] = Topic(raw.type, message, raw.received - stamp_of(message, raw.received))
        if (topic := self.topics.get(name)) and topic.type == raw.type:
            topic.add(raw)


def tf_topic(link: Any) -> str:
    return f"tf:{frame_name(link.header.frame_id)}>{frame_name(link.child_frame_id)}"


def decoded(raw: Raw) -> Any:
    try:
        return raw.decode()
    except Exception:  # a damaged message can fail anywhere in the generated decoder
        log.warning(f"A message on {raw.topic} is not a valid {raw.type}; such messages are skipped.")
        return None

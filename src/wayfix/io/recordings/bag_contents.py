"""What a bag holds, from one pass over it."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from wayfix.io.recordings.bag_files import BagFile, Raw
from wayfix.io.recordings.mcap_writer import MOST_LASERS
from wayfix.io.ros import types
from wayfix.io.ros.frames import FrameTree, frame_name
from wayfix.io.ros.images import to_pixels
from wayfix.io.ros.joints import wheel_joints
from wayfix.io.ros.reading import planar, stamp_of, twist_of

log = logging.getLogger(__name__)

MOVING = 0.02  # m/s or rad/s, above the noise of a robot at rest
PICTURES = types.IMAGE, types.COMPRESSED
SCANS = types.SCAN, types.ECHOES
CLOUDS = types.CLOUD, types.LIVOX
MOTIONS = types.ODOMETRY, types.JOINTS, types.IMU
READ = *PICTURES, *SCANS, *CLOUDS, *MOTIONS, types.CAMERA_INFO, types.FIX, types.GRID, *types.OWN


@dataclass
class Topic:
    """A summary of one topic's messages."""

    type: str
    first: Any
    lag: int  # ns from the first message's stamp to its arrival
    count: int = 0
    span: list[int] = field(default_factory=list)  # of arrivals
    frames: list[str] = field(default_factory=list)  # of lasers, in the order that they came
    last: Raw | None = None  # of a map
    has_pose: bool = False  # of odometry: the pose changes
    has_twist: bool = False  # of odometry, until the pose has changed: the twist shows motion

    @property
    def frame(self) -> str:
        """The first message's frame."""
        return frame_name(self.first.header.frame_id)

    @cached_property
    def size(self) -> tuple[int, int] | None:
        """The width and height of the first picture; None if it cannot be decoded."""
        try:
            height, width = to_pixels(self.first).shape[:2]
        except ValueError:
            return None
        return width, height

    def add(self, raw: Raw) -> None:
        """Count a message, and note what it tells of the topic."""
        self.count += 1
        self.span = [min([raw.received, *self.span]), max([raw.received, *self.span])]
        if raw.type == types.GRID:
            self.last = raw
        elif raw.type in (*SCANS, *CLOUDS):
            if raw.frame not in self.frames and len(self.frames) < MOST_LASERS:
                self.frames.append(raw.frame)
        elif raw.type == types.ODOMETRY and not self.has_pose and (odometry := decoded(raw)):
            first, now = (planar(m.pose.pose.position, m.pose.pose.orientation) for m in (self.first, odometry))
            self.has_pose |= not np.array_equal(first, now, equal_nan=True)
            self.has_twist |= bool(np.abs(twist_of(odometry)).max() > MOVING)


class Contents:
    """A bag's topics and frames. A link of /tf from an odom frame counts as a topic, such as `tf:odom>base_link`."""

    def __init__(self, bag: BagFile) -> None:
        self.topics: dict[str, Topic] = {}
        """Those that can be read."""
        self.counts = Counter[tuple[str, str]]()
        """Of all, by name and type."""
        self.frames = FrameTree()
        self.tf_topics: set[str] = set()
        self.descriptions: dict[str, str] = {}
        """The robot's URDF, by topic."""
        for raw in bag.read():
            self.counts[raw.topic, raw.type] += 1
            if raw.type == types.TF and (message := decoded(raw)):
                self._add_tf(raw, message)
            elif raw.type == types.STRING and raw.topic.endswith("robot_description") and (message := decoded(raw)):
                self.descriptions[raw.topic] = message.data
            elif raw.type in READ:
                self._add(raw.topic, raw, None if raw.topic in self.topics else decoded(raw))

    def _add_tf(self, raw: Raw, message: Any) -> None:
        for link in message.transforms:
            if _is_odom(link.header.frame_id):
                self._add(tf_topic(link), raw, link)
            elif raw.topic.endswith("tf_static"):
                self._unlink_from_odom(frame_name(link.child_frame_id))
        self.frames.add(message)
        self.tf_topics.add(raw.topic)

    def _unlink_from_odom(self, frame: str) -> None:
        """Make room for a frame's mount on the robot. A camera that tracks itself gives it odom as a second parent."""
        if frame in self.frames.links and _is_odom(self.frames.links[frame][0]):
            del self.frames.links[frame]

    def _add(self, name: str, raw: Raw, message: Any) -> None:
        if name not in self.topics and message and (raw.type != types.JOINTS or wheel_joints(message.name)):
            self.topics[name] = Topic(raw.type, message, raw.received - stamp_of(message, raw.received))
        if (topic := self.topics.get(name)) and topic.type == raw.type:
            topic.add(raw)


def tf_topic(link: Any) -> str:
    """Return the name under which a link of tf counts as a topic."""
    return f"tf:{frame_name(link.header.frame_id)}>{frame_name(link.child_frame_id)}"


def decoded(raw: Raw) -> Any:
    """Return the ROS message, or None with a warning if it is damaged."""
    try:
        return raw.decode()
    except Exception:  # a damaged message can fail anywhere in the generated decoder
        log.warning(f"A message on {raw.topic} is not a valid {raw.type}; such messages are skipped.")
        return None


def _is_odom(frame: str) -> bool:
    return frame.rpartition("/")[2].startswith("odom")

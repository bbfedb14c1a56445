"""ROS 1 and ROS 2 bags, and our own recordings. Topics are found by their type."""

import json
import logging
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.core.messages import BeaconReading, Message, Odometry, Sightings
from wayfix.core.robot import Mount, Robot
from wayfix.io.recordings.bag_cameras import BagCameras
from wayfix.io.recordings.bag_files import BagFile
from wayfix.io.recordings.bag_topics import ROLES, Contents, decoded, tf_topic
from wayfix.io.recordings.mcap_writer import TOPICS
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.io.ros import types
from wayfix.io.ros.reading import TwistIntegral, planar, stamp_of, to_fix, to_scan, twist_of
from wayfix.sensors.cameras.calibration import RGBD, STEREO
from wayfix.sensors.cameras.pinhole import OPTICAL_TO_BODY

log = logging.getLogger(__name__)

SENSOR_OF_ROLE = {"lidar": "lidar", "rear_lidar": "rear_lidar", "left": STEREO, "depth": RGBD, "gnss": "gnss"}


class Bag(Recording):
    def __init__(self, path: Path, chosen: Mapping[str, str]) -> None:
        """`chosen` gives the topic for some roles."""
        self.path, self.file, self.chosen = path, BagFile(path), chosen
        self.contents = Contents(self.file)
        if not self.contents.candidates():
            held = ", ".join(sorted(self.contents.other_types)) or "no messages"
            raise InputError(path, f"it has no scan, odometry, image or fix, but {held}", "Record a sensor's topic.")

    @cached_property
    def roles(self) -> dict[str, str]:
        ours = {role: name for role, name in TOPICS.items() if self.file.metadata and name in self.contents.topics}
        roles = self.contents.assign(self.path, ours | dict(self.chosen))
        for one, other in (("left", "right"), ("right", "left"), ("colour", "depth"), ("depth", "colour")):
            if one in roles and other not in roles:
                log.warning(f"{self.path}: {roles.pop(one)} is not used, as there is no {other} image to go with it.")
        return roles

    def survey(self) -> Survey:
        rectified = BagCameras(self.path, self.contents, self.roles).rig is not None
        return self._survey([(role, name) for name, role in self._role_of.items() if role != "right"], rectified)

    @cached_property
    def _role_of(self) -> dict[str, str]:
        overhead = dict.fromkeys(self.contents.candidates().get("overhead", ()), "overhead")
        return overhead | {name: role for role, name in self.roles.items()}

    def inventory(self) -> Survey:
        return self._survey(
            [(role, name) for role, names in self.contents.candidates().items() for name in names], True
        )

    def robot(self) -> Robot:
        if "mounts" in self.file.metadata:
            return Robot(mounts=json.loads(self.file.metadata["mounts"]))
        topics, mounts = self.contents.topics, {}
        base = topics[self.roles["wheels"]].first.child_frame_id if "wheels" in self.roles else ""
        base = base or self.contents.frames.base()
        for role in self.roles.keys() & SENSOR_OF_ROLE.keys():
            frame = topics[self.roles[role]].first.header.frame_id
            pose = self.contents.frames.pose_of(frame, base)
            if pose is not None and role in ("left", "depth"):
                pose = pose @ OPTICAL_TO_BODY.T
            if pose is None and "wheels" in self.roles:
                log.warning(f"{self.path} has no tf from {base} to {frame}: give its mount with --robot.")
            mounts[SENSOR_OF_ROLE[role]] = Mount() if pose is None else Mount.from_matrix(pose)
        return Robot(mounts=dict(sorted(mounts.items())))

    def messages(self) -> Iterator[tuple[str, Message]]:
        role_of, cameras = self._role_of, BagCameras(self.path, self.contents, self.roles)
        from_tf = self.roles.get("wheels", "").startswith("tf:")
        wheels = self.contents.topics.get(self.roles.get("wheels", ""))
        integral = TwistIntegral() if wheels and wheels.has_twist and not wheels.has_pose else None
        for raw in self.file.read({*role_of, *(self.contents.tf_topics if from_tf else ())}):
            if (message := decoded(raw)) is None:
                continue
            if raw.type == types.TF:
                for link in filter(lambda link: tf_topic(link) in role_of, message.transforms):
                    pose = planar(link.transform.translation, link.transform.rotation)
                    yield "wheels", Odometry(stamp_of(link, raw.received), pose)
                continue
            role, stamp = role_of[raw.topic], stamp_of(message, raw.received)
            if raw.type == types.ODOMETRY and integral:
                yield role, Odometry(stamp, integral.add(stamp, twist_of(message)))
            elif raw.type == types.ODOMETRY:
                yield role, Odometry(stamp, planar(message.pose.pose.position, message.pose.pose.orientation))
            elif raw.type == types.SCAN:
                yield role, to_scan(message, stamp, role)
            elif raw.type == types.BEACON:
                yield role, BeaconReading(stamp, message.beacon, message.range, message.rssi)
            elif raw.type == types.SIGHTINGS:
                yield role, Sightings(stamp, tuple(message.ids), message.ranges, message.bearings)
            elif raw.type == types.FIX:
                if fix := to_fix(message, stamp):
                    yield role, fix
            elif image := cameras.convert(role, raw.topic, message, stamp):
                yield image

    def _survey(self, used: list[tuple[str, str]], rectified: bool) -> Survey:
        if not used:
            raise InputError(self.path, "none of its topics can be used", "`wayfix info` lists them.")
        topics, streams = self.contents.topics, []
        for role, name in used:
            stream = STEREO if role in ("left", "right") else role
            streams.append(Stream(stream, ROLES[role], topics[name].count, rectified or stream != STEREO, name))
        stamps = [arrival - topics[name].lag for _, name in used for arrival in topics[name].span]
        return Survey(streams, min(stamps), max(stamps))

"""ROS 1 and ROS 2 bags, and our own recordings. Topics are found by their type."""

import json
import logging
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from wayfix.core.errors import InputError
from wayfix.core.messages import BeaconReading, Message, Odometry, Sightings
from wayfix.core.robot import Axle, Mount, Robot
from wayfix.io.recordings.bag_cameras import BagCameras
from wayfix.io.recordings.bag_contents import CLOUDS, SCANS, Contents, decoded, tf_topic
from wayfix.io.recordings.bag_files import BagFile, Raw
from wayfix.io.recordings.bag_topics import PAIRS, ROLES, Casting, candidates, info_topic
from wayfix.io.recordings.mcap_writer import TOPICS, numbered
from wayfix.io.recordings.recording import Part, Recording, Stream, Survey
from wayfix.io.ros import types
from wayfix.io.ros.clouds import to_cloud
from wayfix.io.ros.joints import JointOdometry, axle_in
from wayfix.io.ros.reading import TwistIntegral, planar, stamp_of, to_fix, to_grid, to_imu, to_scan, twist_of
from wayfix.sensors.cameras.calibration import RGBD, STEREO
from wayfix.sensors.cameras.pinhole import OPTICAL_TO_BODY
from wayfix.site.grid import OCCUPIED, Grid

log = logging.getLogger(__name__)

SENSOR_OF_ROLE = {"left": STEREO, "depth": RGBD, "gnss": "gnss"}


class Bag(Recording):
    def __init__(self, path: Path, chosen: Mapping[str, str], axle: Axle | None = None) -> None:
        """`chosen` gives the topic for some roles."""
        self.path, self.file = path, BagFile(path)
        self.contents = contents = Contents(self.file)
        joints = [topic.first.name for topic in contents.topics.values() if topic.type == types.JOINTS]
        described = (axle_in(urdf, names) for urdf in contents.descriptions.values() for names in joints)
        self._axle = axle or next(filter(None, described), None)
        ours = {role: name for role, name in TOPICS.items() if self.file.metadata and name in contents.topics}
        self._casting = Casting(path, contents, ours | dict(chosen), has_axle=bool(self._axle))
        self._role_of = dict.fromkeys(self._casting.overhead, "overhead")
        self._role_of |= {name: role for role, name in self._casting.roles.items() if role != "map"}

    @property
    def roles(self) -> dict[str, str]:
        if self._casting.doubt:
            raise self._casting.doubt
        return self._casting.roles

    def survey(self) -> Survey:
        rectified = BagCameras(self.path, self.contents, self.roles).rig is not None
        if not self._role_of:
            seen = "; ".join(f"{part.name}: {part.why}" for part in self.parts()) or "it has no messages"
            raise InputError(self.path, f"none of its topics can be played ({seen})", "Record a sensor's topic.")
        return self._survey([(role, name) for name, role in self._role_of.items() if role != "right"], rectified)

    def inventory(self) -> Survey:
        found = [(role, name) for role, names in candidates(self.contents).items() for name in names]
        return self._survey([(role, name) for role, name in found if name in self._role_of or "tf:" not in name], True)

    def parts(self) -> list[Part]:
        roles, topics = self._casting.roles, self.contents.topics
        uses = dict.fromkeys(self.contents.tf_topics, "mounts")
        uses |= {info_topic(roles[role]): f"the lens of {roles[role]}" for role in roles.keys() & PAIRS.keys()}
        uses |= {name: role for role, name in roles.items()} | self._role_of
        for name, sensors in self._lasers.items():
            if len(sensors) > 1:
                uses[name] = ", ".join(f"{sensor} (frame {frame})" for frame, sensor in sensors.items())
        if "wheels" in roles and topics[roles["wheels"]].type == types.JOINTS:
            uses |= dict.fromkeys(self.contents.descriptions, "the size of the wheels")
        elif roles.get("wheels", "").startswith("tf:"):
            uses |= dict.fromkeys(self.contents.tf_topics, f"mounts, and {roles['wheels']} as wheels")
        return [
            Part(name, kind, count, name in uses, uses.get(name) or self._casting.why_not(name, kind))
            for (name, kind), count in sorted(self.contents.counts.items())
        ]

    def grid(self) -> Grid | None:
        """The last, as a map that SLAM publishes grows."""
        if "map" not in self.roles or not (raw := self.contents.topics[self.roles["map"]].last):
            return None
        try:
            if (message := decoded(raw)) and ((grid := to_grid(message)).cells == OCCUPIED).any():
                return grid
            cause = "it has no occupied cell"
        except ValueError as error:
            cause = str(error)
        raise InputError(self.path, cause, "Give --map, or --without map.", raw.topic)

    def robot(self) -> Robot:
        if "mounts" in self.file.metadata:
            return self._own_robot()
        roles, mounts = self.roles, {}
        frames = {sensor: frame for sensors in self._lasers.values() for frame, sensor in sensors.items()}
        frames |= {SENSOR_OF_ROLE[role]: self._frame(role) for role in roles.keys() & SENSOR_OF_ROLE.keys()}
        for sensor, frame in sorted(frames.items()):
            pose = self.contents.frames.pose_of(frame, self._base)
            if pose is not None and sensor in (STEREO, RGBD):
                pose = pose @ OPTICAL_TO_BODY.T
            if pose is None and ("wheels" in roles or len(frames) > 1):
                log.warning(f"{self.path} has no tf from {self._base} to {frame}: give {sensor}'s mount with --robot.")
            mounts[sensor] = Mount() if pose is None else Mount.from_matrix(pose)
        return Robot(mounts=mounts)

    def messages(self) -> Iterator[tuple[str, Message]]:
        role_of, cameras, wheels = self._role_of, BagCameras(self.path, self.contents, self.roles), self._odometry()
        from_tf = self.roles.get("wheels", "").startswith("tf:")
        imu = self.contents.frames.pose_of(self._frame("imu"), self._base) if "imu" in self.roles else None
        for raw in self.file.read({*role_of, *(self.contents.tf_topics if from_tf else ())}):
            if (message := decoded(raw) if raw.type == types.TF or self._is_as_first(raw) else None) is None:
                continue
            if raw.type == types.TF:
                for link in filter(lambda link: tf_topic(link) in role_of, message.transforms):
                    pose = planar(link.transform.translation, link.transform.rotation)
                    yield "wheels", Odometry(stamp_of(link, raw.received), pose)
                continue
            role, stamp = role_of[raw.topic], stamp_of(message, raw.received)
            if role in PAIRS or role == "overhead":
                yield from filter(None, [cameras.convert(role, raw.topic, message, stamp)])
            elif role == "imu":
                yield from [(role, reading)] if (reading := to_imu(message, stamp, imu)) else ()
            elif ours := wheels(message, stamp) if role == "wheels" else self._convert(raw, message, stamp):
                yield role, ours

    def _convert(self, raw: Raw, message: Any, stamp: int) -> Message | None:
        if raw.type == types.BEACON:
            return BeaconReading(stamp, message.beacon, message.range, message.rssi)
        if raw.type == types.SIGHTINGS:
            return Sightings(stamp, tuple(message.ids), message.ranges, message.bearings)
        if raw.type == types.FIX:
            return to_fix(message, stamp)
        try:
            if not (sensor := self._lasers[raw.topic].get(raw.frame)):
                raise ValueError("too many lasers share this topic")
            return to_scan(message, stamp, sensor) if raw.type in SCANS else to_cloud(message, stamp, sensor)
        except ValueError as error:
            log.warning(f"A message on {raw.topic} is skipped: {error}.")
            return None

    def _odometry(self) -> Callable[[Any, int], Odometry | None]:
        topic, integral = self.contents.topics.get(self.roles.get("wheels", "")), TwistIntegral()
        if topic and topic.type == types.JOINTS and self._axle:
            return JointOdometry(self._axle).add
        if topic and topic.has_twist and not topic.has_pose:
            return lambda message, stamp: Odometry(stamp, integral.add(stamp, twist_of(message)))
        return lambda message, stamp: Odometry(stamp, planar(message.pose.pose.position, message.pose.pose.orientation))

    def _is_as_first(self, raw: Raw) -> bool:
        if not (same := raw.topic in self._role_of and raw.type == self.contents.topics[raw.topic].type):
            log.warning(f"{raw.topic} also has messages of type {raw.type}, which are skipped.")
        return same

    @cached_property
    def _lasers(self) -> dict[str, dict[str, str]]:
        """For each topic and frame, the sensor's name in a robot file. A 3-D lidar is `lidar` if no other is."""
        names = {"cloud": "cloud" if "lidar" in self._casting.roles else "lidar"}
        return {
            name: {frame: numbered(names.get(role, role), i) for i, frame in enumerate(topic.frames)}
            for name, role in self._role_of.items()
            if (topic := self.contents.topics[name]).type in (*SCANS, *CLOUDS)
        }

    @cached_property
    def _base(self) -> str:
        wheels = self.contents.topics.get(self.roles.get("wheels", ""))
        return (wheels and getattr(wheels.first, "child_frame_id", "")) or self.contents.frames.base()

    def _frame(self, role: str) -> str:
        return str(self.contents.topics[self.roles[role]].first.header.frame_id)

    def _own_robot(self) -> Robot:
        try:
            mounts = Robot(mounts=json.loads(self.file.metadata["mounts"])).mounts
        except (ValueError, RecursionError):
            raise InputError(self.path, "its record of the mounts is damaged", "Check the file.") from None
        lidar = "cloud" if "lidar" in self.roles else "lidar"
        return Robot(mounts={name.replace("cloud", lidar): mount for name, mount in mounts.items()})

    def _survey(self, used: list[tuple[str, str]], rectified: bool) -> Survey:
        topics, streams = self.contents.topics, []
        for role, name in used:
            stream = STEREO if role in ("left", "right") else role
            if kind := ROLES[role][0]:
                streams.append(Stream(stream, kind, topics[name].count, rectified or stream != STEREO, name))
        stamps = [arrival - topics[s.topic].lag for s in streams for arrival in topics[s.topic].span]
        return Survey(streams, min(stamps, default=0), max(stamps, default=0))

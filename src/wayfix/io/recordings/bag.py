"""ROS 1 and ROS 2 bags, and our own recordings. Topics are found by their type."""

import json
import logging
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import BeaconReading, Message, Odometry, Sightings
from wayfix.core.robot import Axle, Mount, Robot
from wayfix.io.recordings.bag_cameras import BagCameras
from wayfix.io.recordings.bag_contents import CLOUDS, PICTURES, SCANS, Contents, decoded, tf_topic
from wayfix.io.recordings.bag_files import BagFile, Raw
from wayfix.io.recordings.bag_lenses import info_topic, lens_topics
from wayfix.io.recordings.bag_told import ToldTopics
from wayfix.io.recordings.bag_topics import ROLES, Casting, candidates
from wayfix.io.recordings.mcap_writer import TOPICS, numbered
from wayfix.io.recordings.recording import Part, Recording, Stream, Survey
from wayfix.io.recordings.zed_frames import camera_pose, imu_pose
from wayfix.io.recordings.zed_topics import is_zeds_own, why_no_sensor
from wayfix.io.ros import types
from wayfix.io.ros.clouds import to_cloud
from wayfix.io.ros.joints import JointOdometry, axle_in
from wayfix.io.ros.reading import TwistIntegral, planar, stamp_of, to_fix, to_grid, to_imu, to_scan, twist_of
from wayfix.sensors.cameras.calibration import CAMERA, RGBD, STEREO
from wayfix.site.grid import OCCUPIED, Grid

log = logging.getLogger(__name__)

SENSOR_OF_ROLE = {"left": STEREO, "stereo": STEREO, "depth": RGBD, "camera": CAMERA, "gnss": "gnss"}


class Bag(Recording):
    def __init__(self, path: Path, chosen: Mapping[str, str], axle: Axle | None = None) -> None:
        """`chosen` gives the topic for some roles."""
        self.path = path
        self.file = BagFile(path)
        self.contents = Contents(self.file)
        self._axle = axle or self._described_axle()
        ours = {role: name for role, name in TOPICS.items() if self.file.metadata and name in self.contents.topics}
        self._casting = Casting(path, self.contents, ours | dict(chosen), has_axle=bool(self._axle))
        self._role_of = dict.fromkeys(self._casting.overhead, "overhead")
        self._role_of |= {name: role for role, name in self._casting.roles.items() if role != "map"}
        self._told = ToldTopics(self.contents, is_ours=bool(self.file.metadata))

    @property
    def roles(self) -> dict[str, str]:
        """The topic of each role. Raises InputError if the user must choose one."""
        if self._casting.doubt:
            raise self._casting.doubt
        return self._casting.roles

    def survey(self) -> Survey:
        is_calibrated = self._cameras().rig is not None
        if not self._role_of:
            seen = "; ".join(f"{part.name}: {part.why}" for part in self.parts()) or "it has no messages"
            raise InputError(self.path, f"none of its topics can be played ({seen})", "Record a sensor's topic.")
        played = [(role, name) for name, role in self._role_of.items() if role != "right"]
        return self._survey(played, is_calibrated)

    def inventory(self) -> Survey:
        listed = []
        for role, names in candidates(self.contents).items():
            for name in names:
                is_sensor = not name.startswith("tf:") and not why_no_sensor(name, self.contents.topics[name])
                if name in self._role_of or is_sensor:
                    listed.append((self._role_of.get(name, role), name))
        return self._survey(listed, is_calibrated=True)

    def parts(self) -> list[Part]:
        uses = self._uses()
        return [
            Part(name, kind, count, name in uses, uses.get(name) or self._why_not(name, kind, uses))
            for (name, kind), count in sorted(self.contents.counts.items())
        ]

    def grid(self) -> Grid | None:
        """Return the last map, as one that SLAM publishes grows."""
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
        frames = {sensor: frame for sensors in self._lasers.values() for frame, sensor in sensors.items()}
        frames |= {sensor: self._frame(role) for role, sensor in SENSOR_OF_ROLE.items() if role in self.roles}
        mounts = {}
        for sensor, frame in sorted(frames.items()):
            pose = self._pose_of(sensor, frame)
            if pose is None and ("wheels" in self.roles or len(frames) > 1):
                log.warning(f"{self.path} has no tf from {self._base} to {frame}: give {sensor}'s mount with --robot.")
            mounts[sensor] = Mount() if pose is None else Mount.from_matrix(pose)
        return Robot(mounts=mounts)

    def messages(self) -> Iterator[tuple[str, Message]]:
        cameras = self._cameras()
        to_odometry = self._odometry()
        imu_mount = imu_pose(self.contents.frames, self._frame("imu"), self._base) if "imu" in self.roles else None
        topics = {name for name, role in self._role_of.items() if role not in self.skipped}
        topics.update(self._told.streams)
        if self.roles.get("wheels", "").startswith("tf:"):
            topics |= self.contents.tf_topics

        for raw in self.file.read(topics):
            if raw.type == types.TF:
                yield from self._odometry_in_tf(raw)
                continue
            if raw.topic in self._told.streams:
                yield from self._told.convert(raw)
                continue
            message = decoded(raw) if self._is_as_first(raw) else None
            if message is None:
                continue
            role = self._role_of[raw.topic]
            stamp = stamp_of(message, raw.received)
            if raw.type in PICTURES:
                if converted := cameras.convert(role, raw.topic, message, stamp):
                    yield converted
            elif role == "imu":
                if reading := to_imu(message, stamp, imu_mount):
                    yield role, reading
            elif role == "wheels":
                if odometry := to_odometry(message, stamp):
                    yield role, odometry
            elif ours := self._convert(raw, message, stamp):
                yield role, ours

    def _described_axle(self) -> Axle | None:
        """Return the size of the wheels by the robot's URDF, if the bag has that and their joints."""
        joints = [topic.first.name for topic in self.contents.topics.values() if topic.type == types.JOINTS]
        axles = (axle_in(urdf, names) for urdf in self.contents.descriptions.values() for names in joints)
        return next(filter(None, axles), None)

    def _cameras(self) -> BagCameras:
        return BagCameras(self.path, self.contents, self.roles)

    def _uses(self) -> dict[str, str]:
        """Return what each topic that is used serves as."""
        roles = self._casting.roles
        uses = dict.fromkeys(self.contents.tf_topics, "mounts")
        for role, name in lens_topics(self.contents, roles).items():
            uses.setdefault(name, f"the lens of {roles.get(role) or roles['stereo']}")
        uses |= {name: role for role, name in roles.items()}
        uses |= self._role_of
        uses |= {name: stream.name for name, stream in self._told.streams.items()}
        for name, sensors in self._lasers.items():
            if len(sensors) > 1:
                uses[name] = ", ".join(f"{sensor} (frame {frame})" for frame, sensor in sensors.items())

        wheels = roles.get("wheels", "")
        if wheels.startswith("tf:"):
            uses |= dict.fromkeys(self.contents.tf_topics, f"mounts, and {wheels} as wheels")
        elif wheels and self.contents.topics[wheels].type == types.JOINTS:
            uses |= dict.fromkeys(self.contents.descriptions, "the size of the wheels")
        elif wheels and is_zeds_own(wheels, self.contents):
            uses[wheels] = "wheels, though it is the camera's own odometry"
        return uses

    def _why_not(self, name: str, kind: str, uses: dict[str, str]) -> str:
        picture = name.removesuffix("/camera_info")  # a ZED repeats each camera_info under its picture's name
        is_played = any(played.startswith(picture) for played in self._role_of)
        if kind == types.CAMERA_INFO and is_played and info_topic(picture) in uses:
            return f"it is a copy of {info_topic(picture)}"
        return self._casting.why_not(name, kind)

    def _pose_of(self, sensor: str, frame: str) -> Floats | None:
        """Return a sensor's 4 x 4 pose in the base by tf, with the axes of a mount."""
        if sensor not in (STEREO, RGBD, CAMERA):
            return self.contents.frames.pose_of(frame, self._base)
        rig = self._cameras().rig if sensor == STEREO and "stereo" in self.roles else None
        return camera_pose(self.contents.frames, frame, self._base, rig.camera.baseline if rig else 0.0)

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
        """Return the function that makes odometry of the wheels' messages and their stamps."""
        topic = self.contents.topics.get(self.roles.get("wheels", ""))
        if topic and topic.type == types.JOINTS and self._axle:
            return JointOdometry(self._axle).add
        if topic and topic.has_twist and not topic.has_pose:
            integral = TwistIntegral()
            return lambda message, stamp: Odometry(stamp, integral.add(stamp, twist_of(message)))
        return lambda message, stamp: Odometry(stamp, planar(message.pose.pose.position, message.pose.pose.orientation))

    def _odometry_in_tf(self, raw: Raw) -> Iterator[tuple[str, Odometry]]:
        message = decoded(raw)
        for link in message.transforms if message else ():
            if tf_topic(link) in self._role_of:
                pose = planar(link.transform.translation, link.transform.rotation)
                yield "wheels", Odometry(stamp_of(link, raw.received), pose)

    def _is_as_first(self, raw: Raw) -> bool:
        """Return whether a message has the type of its topic's first one, and warn if not."""
        is_same = raw.topic in self._role_of and raw.type == self.contents.topics[raw.topic].type
        if not is_same:
            log.warning(f"{raw.topic} also has messages of type {raw.type}, which are skipped.")
        return is_same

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
        """The frame that the odometry is of, or else the robot's by its usual names."""
        wheels = self.contents.topics.get(self.roles.get("wheels", ""))
        return (wheels and getattr(wheels.first, "child_frame_id", "")) or self.contents.frames.base()

    def _frame(self, role: str) -> str:
        return str(self.contents.topics[self.roles[role]].first.header.frame_id)

    def _own_robot(self) -> Robot:
        """Return the mounts that one of our own recordings states."""
        try:
            mounts = Robot(mounts=json.loads(self.file.metadata["mounts"])).mounts
        except (ValueError, RecursionError):
            raise InputError(self.path, "its record of the mounts is damaged", "Check the file.") from None
        lidar = "cloud" if "lidar" in self.roles else "lidar"
        return Robot(mounts={name.replace("cloud", lidar): mount for name, mount in mounts.items()})

    def _survey(self, used: list[tuple[str, str]], is_calibrated: bool) -> Survey:
        """Return the streams of these roles and topics. `is_calibrated` is said of the stereo camera."""
        topics = self.contents.topics
        streams = []
        for role, name in used:
            stream = STEREO if role in ("left", "right", "stereo") else role
            if kind := ROLES[role][0]:
                streams.append(Stream(stream, kind, topics[name].count, is_calibrated or stream != STEREO, name))
        stamps = [arrival - topics[s.topic].lag for s in streams for arrival in topics[s.topic].span]
        return Survey([*streams, *self._told.streams.values()], min(stamps, default=0), max(stamps, default=0))

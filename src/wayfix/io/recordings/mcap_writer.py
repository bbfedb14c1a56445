"""Our recordings: MCAP with standard ROS 2 messages, and the robot's mounts as /tf_static."""

import contextlib
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from mcap.writer import Writer

from wayfix.core.messages import (
    BeaconReading,
    CameraImage,
    GnssFix,
    Image,
    Imu,
    Message,
    Odometry,
    OverheadImage,
    PointCloud,
    Reset,
    Scan,
    Sightings,
    StereoImage,
)
from wayfix.core.robot import Mount, Robot
from wayfix.io.recordings.transcript import RecordedMap
from wayfix.io.ros import types, writing
from wayfix.sensors.cameras.calibration import CAMERA, MARK, RGBD, STEREO
from wayfix.sensors.cameras.pinhole import OPTICAL_TO_BODY

METADATA = "wayfix"
VERSION = 1
MOST_LASERS = 8  # on one topic
TOPICS = {
    "wheels": "/odom",
    "lidar": "/scan",
    "rear_lidar": "/rear_scan",
    "cloud": "/points",
    "imu": "/imu",
    "left": "/stereo/left/image_rect",
    "right": "/stereo/right/image_rect",
    "colour": "/rgbd/colour/image",
    "depth": "/rgbd/depth/image",
    "camera": "/camera/image_rect",
    "gnss": "/fix",
    "beacons": "/beacons",
    "sightings": "/sightings",
}
RESET_TOPIC = "/wayfix/reset"
MAP_TOPIC = "/map"
LATCHED = (
    "- {history: 1, depth: 1, reliability: 1, durability: 1, liveliness: 1, avoid_ros_namespace_conventions: false, "
    + ", ".join(f"{name}: {{sec: 0, nsec: 0}}" for name in ("deadline", "lifespan", "liveliness_lease_duration"))
    + "}"
)


def numbered(name: str, index: int) -> str:
    """Of lasers that share a stream: lidar, lidar_2, and so on."""
    return f"{name}_{index + 1}" if index else name


class McapWriter:
    """What has been flushed can be read even if the file is never closed."""

    def __init__(self, path: Path, robot: Robot) -> None:
        self._file = path.open("wb")
        self._robot = robot
        self._writer = Writer(self._file, chunk_size=4 << 20)
        self._writer.start(profile="ros2", library="wayfix")
        self._channels: dict[str, int] = {}
        self._mounts: dict[str, Mount] = {}
        self._links: list[writing.Fields] = []
        self._lasers: dict[str, list[tuple[str, bytes]]] = {}  # of each stream, by name and own mount
        self._describe()

    def add(self, stream: str, message: Message) -> None:
        """Stereo images must be rectified, and other images must state their camera."""
        stamp = message.stamp
        if isinstance(message, Odometry):
            self._write(TOPICS[stream], types.ODOMETRY, stamp, writing.odometry(message))
            self._write(
                "/tf", types.TF, stamp, {"transforms": [writing.link(stamp, writing.ODOM, writing.BASE, message.pose)]}
            )
        elif isinstance(message, Imu):
            self._write(TOPICS[stream], types.IMU, stamp, writing.imu(message))
        elif isinstance(message, Scan):
            frame = self._laser_frame(stream, message)
            self._write(TOPICS[stream], types.SCAN, stamp, writing.scan(replace(message, sensor=frame)))
        elif isinstance(message, PointCloud):
            self._write(TOPICS[stream], types.CLOUD, stamp, writing.cloud(message, self._laser_frame(stream, message)))
        elif isinstance(message, StereoImage):
            self._mount(stamp, STEREO, STEREO, self._robot.mount(message.sensor or STEREO), optical=True)
            left, right = np.hsplit(message.pixels, 2)
            self._write_image("left", message, left, STEREO)
            self._write_image("right", message, right, STEREO, message.baseline)
        elif isinstance(message, OverheadImage):
            if MARK in self._robot.mounts:
                self._mount(stamp, MARK, MARK, self._robot.mount(MARK))
            name = re.sub(r"\W", "_", message.sensor or stream)
            self._write(f"/overhead/{name}/image", types.IMAGE, stamp, writing.image(message, message.pixels, name))
        elif isinstance(message, CameraImage):
            self._mount(stamp, CAMERA, CAMERA, self._robot.mounts.get(message.sensor or CAMERA, Mount()), optical=True)
            self._write_image(CAMERA, message, message.pixels, CAMERA)
        elif isinstance(message, Image):
            self._mount(stamp, RGBD, RGBD, self._robot.mount(message.sensor or RGBD), optical=True)
            self._write_image(stream, message, message.pixels, RGBD)
        elif isinstance(message, GnssFix):
            if stream in self._robot.mounts:
                self._mount(stamp, stream, stream, self._robot.mount(stream))
            self._write(TOPICS[stream], types.FIX, stamp, writing.fix(message))
        elif isinstance(message, BeaconReading | Sightings):
            if stream in self._robot.mounts:
                self._mount(stamp, stream, stream, self._robot.mount(stream))
            type_name = types.SIGHTINGS if isinstance(message, Sightings) else types.BEACON
            self._write(
                TOPICS[stream], type_name, stamp, vars(message) | {"header": writing.header(stamp, writing.BASE)}
            )
        elif isinstance(message, Reset):
            fields = {"header": writing.header(stamp, "map"), "covariance": np.ravel(message.covariance)}
            self._write(RESET_TOPIC, types.RESET, stamp, vars(message) | fields)
        elif isinstance(message, RecordedMap):
            self._write(MAP_TOPIC, types.GRID, stamp, writing.occupancy_grid(message.grid, stamp, "map"))

    def flush(self) -> None:
        self._writer.flush()  # type: ignore[no-untyped-call]
        self._file.flush()

    def close(self) -> None:
        self._writer.finish()  # type: ignore[no-untyped-call]
        self._file.close()

    def abandon(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()

    def _laser_frame(self, stream: str, message: Scan | PointCloud) -> str:
        known = self._lasers.setdefault(stream, [])
        laser = (message.sensor, message.mount.round(2).tobytes())
        known += [laser] * (laser not in known and len(known) < MOST_LASERS)
        frame = numbered(stream, known.index(laser) if laser in known else 0)
        if frame not in self._mounts:
            self._mount(message.stamp, frame, frame, self._robot.mount_of(message))
        return frame

    def _mount(self, stamp: int, sensor: str, frame: str, mount: Mount, optical: bool = False) -> None:
        if sensor not in self._mounts:
            self._mounts[sensor] = mount
            pose = mount.matrix() @ OPTICAL_TO_BODY if optical else mount.matrix()
            self._links.append(writing.link(stamp, writing.BASE, f"{frame}_optical" if optical else frame, pose))
            self._write("/tf_static", types.TF, stamp, {"transforms": self._links})
            self._describe()

    def _describe(self) -> None:
        """The mounts again, exactly, which quaternions cannot promise. The last such record holds."""
        mounts = json.dumps({name: mount.model_dump() for name, mount in self._mounts.items()})
        self._writer.add_metadata(METADATA, {"version": str(VERSION), "mounts": mounts})

    def _write_image(self, role: str, message: Image, pixels: np.ndarray, sensor: str, baseline: float = 0.0) -> None:
        topic = TOPICS[role]
        frame = f"{sensor}_optical"
        info = writing.camera_info(message, pixels, frame, baseline)
        self._write(f"{topic.rpartition('/')[0]}/camera_info", types.CAMERA_INFO, message.stamp, info)
        self._write(topic, types.IMAGE, message.stamp, writing.image(message, pixels, frame))

    def _write(self, topic: str, type_name: str, stamp: int, fields: writing.Fields) -> None:
        store = types.typestore()
        if topic not in self._channels:
            definition = store.generate_msgdef(type_name, ros_version=2)[0]
            schema = self._writer.register_schema(type_name, "ros2msg", definition.encode())
            qos = {"offered_qos_profiles": LATCHED if topic in ("/tf_static", MAP_TOPIC) else ""}
            self._channels[topic] = self._writer.register_channel(topic, "cdr", schema, qos)
        data = bytes(store.serialize_cdr(types.build(type_name, fields), type_name))
        self._writer.add_message(self._channels[topic], max(stamp, 0), data, max(stamp, 0))

"""The robot's laser, odometry and gyro, from ROS."""

import dataclasses
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from wayfix.core.messages import Message, Odometry
from wayfix.core.robot import Mount, Robot
from wayfix.estimation.odometry.track import MAX_EXTRAPOLATION
from wayfix.io.ros import types
from wayfix.io.ros.clouds import to_cloud
from wayfix.io.ros.frames import frame_name
from wayfix.io.ros.reading import planar, stamp_of, to_imu, to_scan
from wayfix.io.ros.tf import TfListener
from wayfix.runtime.ros.settings import Ros2Settings
from wayfix.runtime.ros.topics import PATIENCE, Clock, Topic

LASERS = {
    "scan": (types.SCAN, types.ECHOES),
    "cloud": (types.CLOUD, types.LIVOX, "livox_interfaces/msg/CustomMsg", "livox_interfaces2/msg/CustomMsg"),
}
Outputs = Iterator[tuple[str, Message]]


class Sensors:
    def __init__(
        self, topic: Callable[..., Topic], clock: Clock, settings: Ros2Settings, robot: Robot, wired: frozenset[str]
    ) -> None:
        self.settings, self._clock, self._has_spare_mount = settings, clock, "lidar" in robot.mounts
        self.tf = TfListener(settings.odom_frame or "", settings.base_frame if settings.odom_frame else "")
        self._static, self._moving = topic("/tf_static", types.TF, latched=True), topic("/tf", types.TF)
        self._wheels = None if settings.odom_frame else topic(settings.odom_topic, types.ODOMETRY)
        ports = [port for port in LASERS if port in wired] or ["scan"]
        self._laser = topic(settings.scan_topic, *(kind for port in ports for kind in LASERS[port]))
        self.imu = topic(settings.imu_topic, types.IMU) if "imu" in wired else None
        self._moved_at: float | None = None
        self._odometry_stamp = 0
        self._early: deque[tuple[float, Any]] = deque()  # sweeps that have overtaken odometry, and when they came
        self._first_sweep_at: float | None = None
        self._refusal: str | None = None  # why the last sweep was of no use
        self.spare_mount_used = False

    def take(self) -> Outputs:
        """A sweep waits a moment for the odometry of its time, so that the two go on in the order of their stamps."""
        self._early += [(self._clock.elapsed, message) for message in self._laser.take()]
        for odometry in self._odometry():
            self._moved_at, self._odometry_stamp = self._clock.elapsed, odometry.stamp
            yield from self._sweeps_before(odometry.stamp)
            yield "odometry", odometry
        for message in self.imu.take() if self.imu else ():
            if imu := to_imu(message, self._stamp(message), self.tf.mount(message.header.frame_id)):
                yield "imu", imu
        yield from self._sweeps_before(self._odometry_stamp + 1)

    def laser_fault(self) -> str | None:
        silence = self._laser.silence(self.settings.scan_timeout)
        return f"No laser scans: {silence}" if silence else self._refusal

    def odometry_fault(self) -> str | None:
        if self._moved_at is not None and self._clock.elapsed - self._moved_at <= PATIENCE:
            return None
        stuck = f"{self._moving.name} does not move {self.tf.base} in {self.tf.odom}. {self._frames()}"
        return f"No odometry: {self._wheels.silence(PATIENCE) if self._wheels else self._moving.silence() or stuck}"

    def _odometry(self) -> Iterator[Odometry]:
        for topic in (self._static, self._moving):
            for message in topic.take():
                if (odometry := self.tf.add(message, static=topic is self._static)) and not self._wheels:
                    yield odometry
        for message in self._wheels.take() if self._wheels else ():
            self.tf.odom = frame_name(message.header.frame_id)
            self.tf.base = frame_name(message.child_frame_id) or "base_link"
            yield Odometry(self._stamp(message), planar(message.pose.pose.position, message.pose.pose.orientation))

    def _sweeps_before(self, stamp: int) -> Outputs:
        while self._early:
            came, message = self._early[0]
            if stamp_of(message) >= stamp and self._clock.elapsed < came + MAX_EXTRAPOLATION:
                return
            yield from self._sweep(self._early.popleft()[1])

    def _sweep(self, message: Any) -> Outputs:
        port, convert = ("cloud", to_cloud) if self._laser.type in LASERS["cloud"] else ("scan", to_scan)
        pose, self._refusal = self.tf.mount(message.header.frame_id), None
        if self._first_sweep_at is None:
            self._first_sweep_at = self._clock.elapsed
        # Scans with a wrong mount would give a wrong pose, so tf gets its time before the robot file is believed.
        waited = self._clock.elapsed > self._first_sweep_at + PATIENCE
        self.spare_mount_used = pose is None and waited and self._has_spare_mount and bool(self.tf.base)
        if pose is None and not self.spare_mount_used:
            gap = f"tf does not join {self.tf.base or 'the base'} to {message.header.frame_id}."
            self._refusal = f"The laser has no mount: {gap} {self._static.silence() or self._frames()}"
            return
        try:
            sweep = convert(message, self._stamp(message), "lidar")
            if pose is not None:
                mount = np.array(list(Mount.from_matrix(pose).model_dump().values()))
                sweep = dataclasses.replace(sweep, mount=mount)
        except ValueError as error:
            self._refusal = f"The scans on {self._laser.name} cannot be used: {str(error).splitlines()[0]}."
            return
        if not self._wheels and (odometry := self.tf.standing_odometry(sweep.stamp)):
            self._moved_at = self._clock.elapsed
            yield "odometry", odometry
        yield port, sweep

    def _stamp(self, message: Any) -> int:
        return stamp_of(message, self._clock.stamp)

    def _frames(self) -> str:
        frames = sorted(
            self.tf.frames(), key=lambda name: not any(word in name for word in ("odom", "base", "las", "lid"))
        )
        return f"Its frames {'include' if len(frames) > 8 else 'are'} {', '.join(frames[:8])}."

"""The robot's laser, odometry and gyro, from ROS. A sweep is one message of the laser: a scan or a point cloud."""

import dataclasses
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import Message, Odometry, PointCloud, Scan
from wayfix.core.robot import Mount, Robot
from wayfix.estimation.odometry.track import MAX_EXTRAPOLATION
from wayfix.io.ros import types
from wayfix.io.ros.clouds import to_cloud
from wayfix.io.ros.frames import frame_name
from wayfix.io.ros.reading import planar, stamp_of, to_imu, to_scan
from wayfix.io.ros.tf import TfListener
from wayfix.runtime.ros.settings import Ros2Settings
from wayfix.runtime.ros.topics import DISCOVERY_TIME, Clock, Topic

# For each output of the laser: the ROS types that can feed it.
LASER_TYPES = {
    "scan": (types.SCAN, types.ECHOES),
    "cloud": (types.CLOUD, types.LIVOX, "livox_interfaces/msg/CustomMsg", "livox_interfaces2/msg/CustomMsg"),
}
ODOMETRY_TIMEOUT = DISCOVERY_TIME  # s without odometry that are a fault; its publisher may only have restarted
MOST_FRAMES_LISTED = 8  # in a diagnosis, which should fit on a line or two
LIKELY_FRAME_WORDS = ("odom", "base", "las", "lid")  # the frames that have one of these are listed first

Outputs = Iterator[tuple[str, Message]]  # each with the name of its port


class Sensors:
    """Turns the sensors' topics into wayfix's messages, and says what is wrong when it cannot."""

    def __init__(
        self, topic: Callable[..., Topic], clock: Clock, settings: Ros2Settings, robot: Robot, wired: frozenset[str]
    ) -> None:
        """`topic` makes a subscription, and `wired` names the node's outputs that are listened to."""
        self.settings = settings
        self._clock = clock

        self._tf_static_topic = topic("/tf_static", types.TF, latched=True)
        self._tf_topic = topic("/tf", types.TF)
        self._odom_topic: Topic | None = None  # stays so if odometry comes from tf
        if settings.odom_frame:
            self.tf = TfListener(settings.odom_frame, settings.base_frame)
        else:
            self.tf = TfListener("", "")  # the odometry messages will name both frames
            self._odom_topic = topic(settings.odom_topic, types.ODOMETRY)
        self._odometry_heard_at: float | None = None
        self._odometry_stamp = 0

        self._laser_topic = topic(settings.scan_topic, *_laser_types_for(wired))
        self._waiting_sweeps: deque[tuple[float, Any]] = deque()  # each after the time at which it arrived
        self._first_sweep_at: float | None = None
        self._rejection: str | None = None  # why the last sweep could not be used
        self._robot_file_has_mount = "lidar" in robot.mounts
        self.spare_mount_used = False
        """Whether the laser's mount is the robot file's, since tf has none."""

        self.imu = topic(settings.imu_topic, types.IMU) if "imu" in wired else None

    def take(self) -> Outputs:
        """Yield what has arrived. A sweep waits briefly for the odometry of its time, to keep the stamps in order."""
        for message in self._laser_topic.take():
            self._waiting_sweeps.append((self._clock.elapsed, message))
        for odometry in self._take_odometry():
            self._odometry_heard_at = self._clock.elapsed
            self._odometry_stamp = odometry.stamp
            yield from self._release_sweeps(before=odometry.stamp)
            yield "odometry", odometry
        yield from self._take_imu()
        yield from self._release_sweeps(before=self._odometry_stamp + 1)

    def laser_fault(self) -> str | None:
        """Return why the laser gives nothing to localize with, or None."""
        if silence := self._laser_topic.silence(self.settings.scan_timeout):
            return f"No laser scans: {silence}"
        return self._rejection

    def odometry_fault(self) -> str | None:
        """Return why there is no odometry, or None."""
        heard_at = self._odometry_heard_at
        if heard_at is not None and self._clock.elapsed - heard_at <= ODOMETRY_TIMEOUT:
            return None
        if self._odom_topic:
            return f"No odometry: {self._odom_topic.silence(ODOMETRY_TIMEOUT)}"
        if silence := self._tf_topic.silence():
            return f"No odometry: {silence}"
        symptom = f"{self._tf_topic.name} does not move {self.tf.base} in {self.tf.odom}."
        return f"No odometry: {symptom} {self._list_frames()}"

    def _take_odometry(self) -> Iterator[Odometry]:
        """Bring the tf tree up to date, and yield the odometry from tf or from its own topic."""
        for topic in (self._tf_static_topic, self._tf_topic):
            for message in topic.take():
                odometry = self.tf.add(message, static=topic is self._tf_static_topic)
                if odometry and not self._odom_topic:
                    yield odometry
        if not self._odom_topic:
            return
        for message in self._odom_topic.take():
            self.tf.odom = frame_name(message.header.frame_id)
            self.tf.base = frame_name(message.child_frame_id) or "base_link"
            pose = message.pose.pose
            yield Odometry(self._stamp_of(message), planar(pose.position, pose.orientation))

    def _take_imu(self) -> Outputs:
        if not self.imu:
            return
        for message in self.imu.take():
            mount = self.tf.mount(message.header.frame_id)
            if imu := to_imu(message, self._stamp_of(message), mount):
                yield "imu", imu

    def _release_sweeps(self, before: int) -> Outputs:
        """Yield the waiting sweeps that are stamped before this, and those that have waited long enough."""
        while self._waiting_sweeps:
            arrived_at, message = self._waiting_sweeps[0]
            is_ahead_of_odometry = stamp_of(message) >= before
            may_wait = self._clock.elapsed < arrived_at + MAX_EXTRAPOLATION
            if is_ahead_of_odometry and may_wait:
                return
            self._waiting_sweeps.popleft()
            yield from self._pass_on_sweep(message)

    def _pass_on_sweep(self, message: Any) -> Outputs:
        """Yield a sweep with the laser's mount, or note why it cannot be used."""
        if self._first_sweep_at is None:
            self._first_sweep_at = self._clock.elapsed
        frame = message.header.frame_id
        mount = self.tf.mount(frame)
        self.spare_mount_used = mount is None and self._may_use_robot_file(self._first_sweep_at)
        if mount is None and not self.spare_mount_used:
            self._rejection = self._explain_missing_mount(frame)
            return
        try:
            port, sweep = self._convert_sweep(message, mount)
        except ValueError as error:
            cause = str(error).splitlines()[0]
            self._rejection = f"The scans on {self._laser_topic.name} cannot be used: {cause}."
            return
        self._rejection = None

        # A robot without wheel odometry ties its base to odom by a static transform, which comes only once.
        if not self._odom_topic and (odometry := self.tf.standing_odometry(sweep.stamp)):
            self._odometry_heard_at = self._clock.elapsed
            yield "odometry", odometry
        yield port, sweep

    def _may_use_robot_file(self, first_sweep_at: float) -> bool:
        """Return whether to fall back on the robot file's mount. A wrong one gives wrong poses, so tf gets time."""
        tf_is_overdue = self._clock.elapsed > first_sweep_at + DISCOVERY_TIME
        return tf_is_overdue and self._robot_file_has_mount and bool(self.tf.base)

    def _convert_sweep(self, message: Any, mount: Floats | None) -> tuple[str, Scan | PointCloud]:
        """Return the port for a sweep, and the sweep. `mount` is the laser's 4 x 4 pose in the base's frame."""
        stamp = self._stamp_of(message)
        sweep: Scan | PointCloud
        if self._laser_topic.type in LASER_TYPES["cloud"]:
            port = "cloud"
            sweep = to_cloud(message, stamp, "lidar")
        else:
            port = "scan"
            sweep = to_scan(message, stamp, "lidar")
        if mount is not None:
            position_and_angles = Mount.from_matrix(mount).model_dump().values()
            sweep = dataclasses.replace(sweep, mount=np.array(list(position_and_angles)))
        return port, sweep

    def _stamp_of(self, message: Any) -> int:
        """Return a message's stamp, or the present time if its driver gave it none."""
        return stamp_of(message, self._clock.stamp)

    def _explain_missing_mount(self, frame: str) -> str:
        symptom = f"tf does not join {self.tf.base or 'the base'} to {frame}."
        detail = self._tf_static_topic.silence() or self._list_frames()
        return f"The laser has no mount: {symptom} {detail}"

    def _list_frames(self) -> str:
        """Return a sentence that names tf's frames, beginning with those that the user may have meant."""
        frames = sorted(self.tf.frames(), key=_is_likely_frame, reverse=True)
        verb = "include" if len(frames) > MOST_FRAMES_LISTED else "are"
        return f"Its frames {verb} {', '.join(frames[:MOST_FRAMES_LISTED])}."


def _laser_types_for(wired: frozenset[str]) -> list[str]:
    """Return the ROS types that can feed the wired outputs, or those of `scan` if neither is wired."""
    ports = [port for port in LASER_TYPES if port in wired] or ["scan"]
    return [type_name for port in ports for type_name in LASER_TYPES[port]]


def _is_likely_frame(name: str) -> bool:
    return any(word in name for word in LIKELY_FRAME_WORDS)

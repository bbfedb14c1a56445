"""A ROS 2 robot on rclpy, with `wayfix ros2` beside it. For ROS's Python, and only inside a network namespace."""

import math
import os
import subprocess
import threading
import time
from collections import defaultdict

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped, TransformStamped
from livox_ros_driver2.msg import CustomMsg, CustomPoint
from nav2_msgs.msg import ParticleCloud
from nav_msgs.msg import OccupancyGrid
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import LaserEcho, LaserScan, MultiEchoLaserScan, PointCloud2, PointField
from std_msgs.msg import Bool, Header
from tf2_msgs.msg import TFMessage

LATCHED, SENSOR = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL), qos_profile_sensor_data
HEARD = {  # with the QoS of Nav2's and RViz's subscriptions
    "amcl_pose": (PoseWithCovarianceStamped, LATCHED),
    "tf": (TFMessage, 100),
    "tf_static": (TFMessage, LATCHED),
    "particle_cloud": (ParticleCloud, SENSOR),
    "particlecloud": (PoseArray, SENSOR),
    "localized": (Bool, LATCHED),
    "/diagnostics": (DiagnosticArray, 100),
}


def until(what, condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"not in time: {what}"
        time.sleep(0.02)
    return result


def place(position, orientation, pose):
    position.x, position.y = float(pose[0]), float(pose[1])
    orientation.z, orientation.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)


def planar(pose):
    return pose.position.x, pose.position.y, 2 * math.atan2(pose.orientation.z, pose.orientation.w)


def occupancy_grid(grid):
    message = OccupancyGrid(header=Header(frame_id="map"), data=grid["data"])
    message.info.width, message.info.height, message.info.resolution = grid["size"]
    place(message.info.origin.position, message.info.origin.orientation, grid["origin"])
    return message


def sweep(kind, ranges):
    """One turn of a laser, as each kind of driver sends it."""
    angles = np.arange(len(ranges)) * math.tau / len(ranges)
    fields = {"angle_max": angles[-1], "angle_increment": angles[1], "range_min": 0.1, "range_max": 25.0}
    points = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) * np.array(ranges)[:, None]
    points = points[np.isfinite(points).all(axis=1)].astype(np.float32)
    if kind == "LaserScan":
        return LaserScan(ranges=ranges, **fields)
    if kind == "MultiEchoLaserScan":
        return MultiEchoLaserScan(ranges=[LaserEcho(echoes=[each]) for each in ranges], **fields)
    if kind == "CustomMsg":
        return CustomMsg(points=[CustomPoint(x=x, y=y, z=z) for x, y, z in points.tolist()], point_num=len(points))
    columns = [PointField(name=name, offset=4 * i, datatype=7, count=1) for i, name in enumerate("xyz")]
    return PointCloud2(height=1, width=len(points), fields=columns, point_step=12, data=points.tobytes())


class Robot:
    def __init__(self, namespace, command, folder):
        self.node, self.heard, self.publishers = rclpy.create_node("robot", namespace=namespace), defaultdict(list), {}
        for topic, (kind, qos) in HEARD.items():
            self.node.create_subscription(kind, topic, self.listener(topic), qos)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        threading.Thread(target=self.executor.spin, daemon=True).start()
        self.log_file, self.namespace = folder / f"{namespace}.log", namespace
        # The wheels of ROS set these for their own Python.
        env = {k: v for k, v in os.environ.items() if k not in ("LD_LIBRARY_PATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE")}
        with self.log_file.open("w") as log:
            self.wayfix = subprocess.Popen(command, cwd=folder, env=env, stdout=log, stderr=log)

    def listener(self, topic):
        return lambda message: self.heard[topic].append((time.monotonic(), message))

    def publisher(self, topic, kind, qos=100):
        if topic not in self.publishers:
            self.publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self.publishers[topic]

    def publish(self, topic, message, qos=100):
        self.publisher(topic, type(message), qos).publish(message)

    def call(self, service, kind, **fields):
        client = self.node.create_client(kind, service)
        until(service, lambda: client.service_is_ready() or self.wayfix.poll() is not None, 240)  # kernels compile
        for _ in range(5):  # DDS may lose the answer to a client that it has only just met
            future, deadline = client.call_async(kind.Request(**fields)), time.monotonic() + 3
            if until(service, lambda f=future, d=deadline: f.done() or time.monotonic() > d) and future.done():
                return future.result()
        raise AssertionError(f"{service} does not answer")

    def header(self, frame):
        return Header(stamp=self.node.get_clock().now().to_msg(), frame_id=frame)

    def link(self, parent, child, pose, z=0.0):
        link = TransformStamped(header=self.header(parent), child_frame_id=child)
        place(link.transform.translation, link.transform.rotation, pose)
        link.transform.translation.z = z
        return TFMessage(transforms=[link])

    def initial_pose(self, pose):
        """With no covariance, as nav2_simple_commander sends it."""
        message = PoseWithCovarianceStamped(header=self.header("map"))
        place(message.pose.pose.position, message.pose.pose.orientation, pose)
        return message

    def since(self, topic, moment=0.0):
        return [(at, message) for at, message in list(self.heard[topic]) if at > moment]

    def poses(self, since=0.0):
        return [planar(message.pose.pose) for _, message in self.since("amcl_pose", since)]

    def corrections(self, since=0.0):
        """When each transform from the map came."""
        return [at for at, message in self.since("tf", since) if message.transforms[0].header.frame_id == "map"]

    def reports(self, since=0.0):
        """When each of its own came, its level, its cause and its values."""
        return [
            (at, status.level[0], status.message, {each.key: each.value for each in status.values})
            for at, message in self.since("/diagnostics", since)
            for status in message.status
            if status.name.startswith(f"{self.namespace}/")
        ]

    def says(self, words, since):
        return until(words, lambda: next((report for report in self.reports(since) if words in report[2]), None))

    def tracks_at(self, pose):
        since = time.monotonic()

        def there():
            reports, poses = self.reports(since), self.poses(since)
            return reports and poses and reports[-1][2] == "Tracking." and math.dist(poses[-1], pose) < 0.06

        until(f"tracking at {pose}", there)

    def stop(self, number):
        self.wayfix.send_signal(number)
        assert self.wayfix.wait(5) == 0  # after which a launch file loses patience

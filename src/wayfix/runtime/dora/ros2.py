"""ROS 2 through Dora's bridge, which speaks DDS itself and needs only the messages' definitions."""

import tempfile
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow as pa

from wayfix.io.ros import nav2, types
from wayfix.io.ros.writing import Fields

# The bridge can carry only the types that it is given as it starts.
TYPES = [
    types.SCAN,
    types.ODOMETRY,
    types.IMU,
    types.GRID,
    types.TF,
    types.POSE,
    types.STRING,
    nav2.CLOCK,
    nav2.BOOL,
    nav2.DIAGNOSTICS,
    nav2.PARTICLES,
    nav2.POSES,
]
QUEUE_DEPTH = 50  # messages that may wait on a topic: half a second of one at 100 Hz


class Subscription:
    def __init__(self, reader: Any) -> None:
        self._reader = reader

    def take(self) -> list[Any]:
        """Return the messages that have arrived since the last call, with their fields as attributes."""
        arrays = iter(self._reader.next, None)
        return [_with_attributes(array[0].as_py()) for array in arrays]


class Publication:
    def __init__(self, writer: Any) -> None:
        self._writer = writer

    def publish(self, fields: Fields) -> None:
        self._writer.publish(pa.array([_with_typed_times(fields)]))


class Ros2Bridge:
    """A ROS 2 node that needs no ROS installed. It has topics, but no services."""

    survey = None
    """Unlike rclpy, the bridge cannot list the other nodes' publishers."""

    def __init__(self, name: str, domain: int | None, namespace: str = "/") -> None:
        import dora

        warnings.filterwarnings("ignore", "dora-rs ROS2 Bridge is unstable")  # which is why Dora's version is bounded
        nav2.typestore()  # registers Nav2's message definitions
        with tempfile.TemporaryDirectory() as folder:
            types.write_ament_index(Path(folder), TYPES)
            self._context = dora.Ros2Context([folder], domain_id=domain)
        self._dora = dora
        self._node = self._context.new_node(name, namespace, dora.Ros2NodeOptions(rosout=False))

    def subscribe(self, topic: str, type_name: str, reliable: bool = False, latched: bool = False) -> Subscription:
        """Subscribe to a topic. The default is best effort, which matches reliable publishers too."""
        ros_topic = self._create_topic(topic, type_name, reliable=reliable, latched=latched, depth=QUEUE_DEPTH)
        return Subscription(self._node.create_subscription(ros_topic))

    def advertise(self, topic: str, type_name: str, latched: bool = False) -> Publication:
        """Create a reliable publisher. A latched one keeps its last message for those that subscribe later."""
        depth = 1 if latched else QUEUE_DEPTH
        ros_topic = self._create_topic(topic, type_name, reliable=True, latched=latched, depth=depth)
        return Publication(self._node.create_publisher(ros_topic))

    def close(self) -> None:
        """Do nothing, since the bridge ends with the process."""

    def _create_topic(self, topic: str, type_name: str, *, reliable: bool, latched: bool, depth: int) -> Any:
        durability = self._dora.Ros2Durability.TransientLocal if latched else self._dora.Ros2Durability.Volatile
        qos = self._dora.Ros2QosPolicies(durability, reliable=reliable, keep_last=depth, max_blocking_time=0.0)
        return self._node.create_topic(topic, type_name.replace("/msg/", "/"), qos)


def _with_attributes(value: Any) -> Any:
    """Turn nested dictionaries into objects, so that they read as ROS messages do."""
    if isinstance(value, dict):
        return SimpleNamespace(**{name: _with_attributes(field) for name, field in value.items()})
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_with_attributes(item) for item in value]
    return value


def _with_typed_times(value: Any) -> Any:
    """Give the two integers of each time in a message their exact widths, which the bridge insists on."""
    if isinstance(value, dict) and "nanosec" in value:
        return {"sec": np.int32(value["sec"]), "nanosec": np.uint32(value["nanosec"])}
    if isinstance(value, dict):
        return {name: _with_typed_times(field) for name, field in value.items()}
    if isinstance(value, list):
        return [_with_typed_times(item) for item in value]
    return value

"""Dora's ROS 2 bridge, which speaks DDS itself and needs only the messages' definitions."""

import tempfile
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow as pa

from wayfix.io.ros import nav2, types
from wayfix.io.ros.writing import Fields

TYPES = [types.SCAN, types.ODOMETRY, types.IMU, types.GRID, types.TF, types.POSE]
TYPES += [nav2.CLOCK, nav2.BOOL, nav2.DIAGNOSTICS, nav2.PARTICLES, nav2.POSES]


class Ros2Bridge:
    survey = None  # it cannot see who else is there

    def __init__(self, name: str, domain: int | None, namespace: str = "/") -> None:
        import dora

        warnings.filterwarnings("ignore", "dora-rs ROS2 Bridge is unstable")  # which is why Dora's version is bounded
        nav2.typestore()
        with tempfile.TemporaryDirectory() as folder:
            types.write_ament_index(Path(folder), TYPES)
            self._context = dora.Ros2Context([folder], domain_id=domain)
        self._dora, self._node = dora, self._context.new_node(name, namespace, dora.Ros2NodeOptions(rosout=False))

    def subscribe(self, topic: str, type_name: str, reliable: bool = False, latched: bool = False) -> "Subscription":
        """Best effort, unless asked otherwise, as that hears both kinds of publisher."""
        return Subscription(self._node.create_subscription(self._topic(topic, type_name, reliable, latched, 50)))

    def advertise(self, topic: str, type_name: str, latched: bool = False) -> "Publication":
        return Publication(
            self._node.create_publisher(self._topic(topic, type_name, True, latched, 1 if latched else 50))
        )

    def close(self) -> None:
        """It ends with the process."""

    def _topic(self, topic: str, type_name: str, reliable: bool, latched: bool, depth: int) -> Any:
        durability = self._dora.Ros2Durability.TransientLocal if latched else self._dora.Ros2Durability.Volatile
        qos = self._dora.Ros2QosPolicies(durability, reliable=reliable, keep_last=depth, max_blocking_time=0.0)
        return self._node.create_topic(topic, type_name.replace("/msg/", "/"), qos)


class Subscription:
    def __init__(self, reader: Any) -> None:
        self._reader = reader

    def take(self) -> list[Any]:
        """The messages that have arrived, with their fields as attributes."""
        return [_attributes(array[0].as_py()) for array in iter(self._reader.next, None)]


class Publication:
    def __init__(self, writer: Any) -> None:
        self._writer = writer

    def publish(self, fields: Fields) -> None:
        self._writer.publish(pa.array([_typed(fields)]))


def _attributes(value: Any) -> Any:
    if isinstance(value, dict):
        return SimpleNamespace(**{key: _attributes(inner) for key, inner in value.items()})
    return list(map(_attributes, value)) if isinstance(value, list) and value and isinstance(value[0], dict) else value


def _typed(value: Any) -> Any:
    """The bridge wants a time's two integers in their exact widths."""
    if isinstance(value, dict) and "nanosec" in value:
        return {"sec": np.int32(value["sec"]), "nanosec": np.uint32(value["nanosec"])}
    if isinstance(value, dict):
        return {key: _typed(inner) for key, inner in value.items()}
    return list(map(_typed, value)) if isinstance(value, list) else value

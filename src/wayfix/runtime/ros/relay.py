"""A ROS 2 node that passes serialized messages between ROS and a socket, until that closes.

ROS's own Python runs this script, so it may need only Python 3.10 and rclpy, and nothing of wayfix.
    python3 relay.py DESCRIPTOR NAME NAMESPACE [--ros-args ...]
A packet is a line of JSON, [verb, name, details], and then a message in CDR.
"""

import importlib
import json
import signal
import sys
import threading
from multiprocessing.connection import Connection
from typing import Any


class Channel:
    def __init__(self, descriptor: int) -> None:
        self._connection, self._turn = Connection(descriptor), threading.Lock()

    def send(self, verb: str, name: str = "", details: Any = None, data: bytes = b"") -> None:
        with self._turn:
            self._connection.send_bytes(json.dumps([verb, name, details]).encode() + b"\n" + data)

    def receive(self) -> tuple[str, str, Any, bytes]:
        """EOFError or OSError once the other end has closed."""
        head, _, data = self._connection.recv_bytes().partition(b"\n")
        verb, name, details = json.loads(head)
        return verb, name, details, data


class Relay:
    def __init__(self, channel: Channel, node: Any) -> None:
        self.channel, self.node = channel, node
        self.publishers: dict[str, Any] = {}

    def obey(self) -> None:
        while True:
            verb, name, details, data = self.channel.receive()
            if verb == "publish":
                if name in self.publishers:
                    self.publishers[name].publish(data)
            elif verb == "survey":
                self.channel.send("survey", details=self.survey())
            else:
                try:
                    kind = load(details.pop("type"))
                except ImportError as error:
                    self.channel.send("missing", name, error.name)
                else:
                    getattr(self, verb)(name, kind, **details)

    def subscribe(self, topic: str, kind: Any, **quality: Any) -> None:
        def pass_on(data: bytes) -> None:
            self.channel.send("message", topic, data=data)

        self.node.create_subscription(kind, topic, pass_on, profile(**quality), raw=True)

    def advertise(self, topic: str, kind: Any, **quality: Any) -> None:
        self.publishers[topic] = self.node.create_publisher(kind, topic, profile(**quality))

    def serve(self, name: str, kind: Any, response: dict[str, Any]) -> None:
        from rclpy.serialization import serialize_message

        def answer(request: Any, empty: Any) -> Any:
            self.channel.send("request", name, data=serialize_message(request))
            return fill(empty, response)

        self.node.create_service(kind, name, answer)

    def survey(self) -> dict[str, list[tuple[str, str, bool, bool]]]:
        """Each topic's publishers: the node, the type, and whether it is reliable and latched."""
        from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

        return {
            topic: [
                (
                    f"{each.node_namespace.rstrip('/')}/{each.node_name}",
                    each.topic_type,
                    each.qos_profile.reliability != ReliabilityPolicy.BEST_EFFORT,
                    each.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL,
                )
                for each in self.node.get_publishers_info_by_topic(topic)
            ]
            for topic, _ in self.node.get_topic_names_and_types()
        }


def load(type_name: str) -> Any:
    module, _, name = type_name.replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(module), name)


def profile(reliable: bool, latched: bool, depth: int) -> Any:
    from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def fill(message: Any, fields: dict[str, Any]) -> Any:
    for name, value in fields.items():
        setattr(message, name, fill(getattr(message, name), value) if isinstance(value, dict) else value)
    return message


def main(descriptor: str, name: str, namespace: str, *arguments: str) -> None:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    rclpy.init(args=[name, *arguments], signal_handler_options=SignalHandlerOptions.NO)
    relay = Relay(Channel(int(descriptor)), rclpy.create_node(name, namespace=namespace))
    executor, ended = SingleThreadedExecutor(), threading.Event()
    executor.add_node(relay.node)

    def obey() -> None:
        try:
            relay.obey()
        except (EOFError, ConnectionError):
            pass
        finally:
            ended.set()
            executor.wake()

    relay.channel.send("ready", rclpy.get_rmw_implementation_identifier())
    threading.Thread(target=obey, daemon=True).start()
    try:
        while not ended.is_set():
            executor.spin_once(1.0)
    except ConnectionError:
        pass
    finally:
        relay.node.destroy_node()  # so that the others see it leave
        rclpy.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])

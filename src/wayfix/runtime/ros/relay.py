"""A ROS 2 node that passes serialized messages between ROS and a socket, until the socket closes.

ROS's own Python runs this script, so it may need only Python 3.10 and rclpy, and nothing of wayfix. wayfix imports it
too, for `Channel`, so rclpy is imported only inside functions.

    python3 relay.py DESCRIPTOR NAME NAMESPACE [--ros-args ...]

A packet is a line of JSON, [verb, name, details], and then data in CDR, which is how ROS serializes messages.

    verb        name        details                             data
    To the relay:
    subscribe   topic       type, reliable, latched, depth
    advertise   topic       type, reliable, latched, depth
    publish     topic                                           the message
    serve       service     type, response
    survey
    From the relay:
    ready       middleware
    message     topic                                           the message
    request     service                                         the request
    survey                  each topic's publishers
    missing     either      the package that its type needs
"""

import importlib
import json
import signal
import sys
import threading
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

SPIN_TIMEOUT = 1.0  # s; at least this often, the main thread looks whether the socket has closed

PublisherRow = tuple[str, str, bool, bool]  # the node, the type, and whether it is reliable and latched


class Packet(NamedTuple):
    verb: str
    name: str
    details: Any
    data: bytes


class Channel:
    """One end of the socket. Several threads may send on it."""

    def __init__(self, descriptor: int) -> None:
        self._connection = Connection(descriptor)
        self._send_lock = threading.Lock()

    def send(self, verb: str, name: str = "", details: Any = None, data: bytes = b"") -> None:
        header = json.dumps([verb, name, details]).encode()
        with self._send_lock:
            self._connection.send_bytes(header + b"\n" + data)

    def receive(self) -> Packet:
        """Wait for the next packet. Raises EOFError or OSError once the other end has closed."""
        header, _, data = self._connection.recv_bytes().partition(b"\n")
        verb, name, details = json.loads(header)
        return Packet(verb, name, details, data)


class Relay:
    """Carries out wayfix's commands on an rclpy node, and sends back what the node receives."""

    def __init__(self, channel: Channel, node: Any) -> None:
        self.channel = channel
        self.node = node
        self.publishers: dict[str, Any] = {}

    def run_commands(self) -> None:
        """Carry out each packet from wayfix. This ends only with an error, such as that of a closed socket."""
        while True:
            verb, name, details, data = self.channel.receive()
            if verb == "publish":
                self.publish(name, data)
            elif verb == "survey":
                self.channel.send("survey", details=self.survey())
            else:
                self._create_endpoint(verb, name, details)

    def subscribe(self, topic: str, message_class: Any, **qos: Any) -> None:
        def pass_on(data: bytes) -> None:
            self.channel.send("message", topic, data=data)

        self.node.create_subscription(message_class, topic, pass_on, qos_profile(**qos), raw=True)

    def advertise(self, topic: str, message_class: Any, **qos: Any) -> None:
        self.publishers[topic] = self.node.create_publisher(message_class, topic, qos_profile(**qos))

    def publish(self, topic: str, data: bytes) -> None:
        """Publish a serialized message, unless the topic was left out because ROS lacks its type."""
        if topic in self.publishers:
            self.publishers[topic].publish(data)

    def serve(self, name: str, service_class: Any, response: dict[str, Any]) -> None:
        """Offer a service that passes each request on to wayfix, and answers at once with a fixed response."""
        from rclpy.serialization import serialize_message

        def answer(request: Any, blank_response: Any) -> Any:
            self.channel.send("request", name, data=serialize_message(request))
            return set_fields(blank_response, response)

        self.node.create_service(service_class, name, answer)

    def survey(self) -> dict[str, list[PublisherRow]]:
        """Return the publishers of every topic in the ROS graph."""
        publishers = {}
        for topic, _ in self.node.get_topic_names_and_types():
            try:
                endpoints = self.node.get_publishers_info_by_topic(topic)
            except Exception:  # DDS allows names that rclpy refuses, such as /cameras/0/status, with various errors.
                continue
            publishers[topic] = [describe_publisher(endpoint) for endpoint in endpoints]
        return publishers

    def _create_endpoint(self, verb: str, name: str, details: dict[str, Any]) -> None:
        """Create a subscription, a publisher or a service, or report that the package of its type is missing."""
        try:
            interface = import_interface(details.pop("type"))
        except ImportError as error:
            self.channel.send("missing", name, error.name)
            return
        if verb == "subscribe":
            self.subscribe(name, interface, **details)
        elif verb == "advertise":
            self.advertise(name, interface, **details)
        else:
            self.serve(name, interface, **details)


def import_interface(type_name: str) -> Any:
    """Return the class of a message or a service, given a name such as sensor_msgs/msg/LaserScan."""
    module, _, name = type_name.replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(module), name)


def qos_profile(reliable: bool, latched: bool, depth: int) -> Any:
    from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def describe_publisher(endpoint: Any) -> PublisherRow:
    """Return what wayfix needs of rclpy's TopicEndpointInfo, in a form that JSON can carry."""
    from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

    node = f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"
    reliable = endpoint.qos_profile.reliability != ReliabilityPolicy.BEST_EFFORT
    latched = endpoint.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
    return node, endpoint.topic_type, reliable, latched


def set_fields(message: Any, fields: dict[str, Any]) -> Any:
    """Set a message's fields from nested dictionaries, and return it."""
    for name, value in fields.items():
        if isinstance(value, dict):
            value = set_fields(getattr(message, name), value)
        setattr(message, name, value)
    return message


def spin_until_closed(relay: Relay) -> None:
    """Run ROS's callbacks in this thread and wayfix's commands in another, until the socket closes."""
    import rclpy
    from rclpy.executors import SingleThreadedExecutor

    executor = SingleThreadedExecutor()
    executor.add_node(relay.node)
    closed = threading.Event()

    def run_commands() -> None:
        try:
            relay.run_commands()
        except (EOFError, ConnectionError):
            pass
        finally:
            closed.set()
            executor.wake()

    relay.channel.send("ready", rclpy.get_rmw_implementation_identifier())
    threading.Thread(target=run_commands, daemon=True).start()
    try:
        while not closed.is_set():
            executor.spin_once(SPIN_TIMEOUT)
    except ConnectionError:  # a callback found the socket closed
        pass
    finally:
        relay.node.destroy_node()  # so that the other nodes see it leave
        rclpy.shutdown()


def main(descriptor: str, name: str, namespace: str, *arguments: str) -> None:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    # Ctrl-C reaches this process too, but it must stay until wayfix has published its last message.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    rclpy.init(args=[name, *arguments], signal_handler_options=SignalHandlerOptions.NO)
    channel = Channel(int(descriptor))
    node = rclpy.create_node(name, namespace=namespace)
    spin_until_closed(Relay(channel, node))


if __name__ == "__main__":
    main(*sys.argv[1:])

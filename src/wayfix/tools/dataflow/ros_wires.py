"""The wires that a ROS robot has besides those of the bundled graph."""

from wayfix.core.messages import Message, NewMap, PointCloud, Reset
from wayfix.graph.dataflow import Dataflow, GraphNode
from wayfix.runtime.operators.laser_localizer import LaserLocalizer
from wayfix.runtime.ros.node import Ros2Node


def ros_node(dataflow: Dataflow) -> GraphNode:
    return next(node for node in dataflow.nodes if node.kind and issubclass(node.kind, Ros2Node))


def wire_to_ros(dataflow: Dataflow, *, map_from_ros: bool) -> None:
    ros = ros_node(dataflow)
    for node in dataflow.nodes:
        if node is not ros and node.operator:
            _wire_node(node, ros, map_from_ros=map_from_ros)
    _never_drop_requests(dataflow)


def _wire_node(node: GraphNode, ros: GraphNode, *, map_from_ros: bool) -> None:
    """Add the wires that the bundled graph lacks: point clouds, the map, forced updates and the particles."""
    assert node.operator
    for port, kind in node.operator.inputs.items():
        if kind is PointCloud and port not in node.inputs:
            _wire(ros, "cloud", node, port)
        elif kind is NewMap and map_from_ros:
            _wire(ros, "map", node, port)
    if issubclass(node.operator, LaserLocalizer):
        _wire(ros, "update", node, "update")
        _wire(node, "particles", ros, "particles")


def _wire(sender: GraphNode, output: str, listener: GraphNode, port: str) -> None:
    if output not in sender.outputs:
        sender.outputs.append(output)
    listener.rewire(port, sender.id, output)


def _never_drop_requests(dataflow: Dataflow) -> None:
    """Make the wires of resets and forced updates lossless. Unlike a sensor's reading, a request comes only once."""
    for node in dataflow.nodes:
        for port, (sender_id, output) in node.sources.items():
            if node.takes(port) in (Reset, Message):
                node.rewire(port, sender_id, output, queue_policy="backpressure")

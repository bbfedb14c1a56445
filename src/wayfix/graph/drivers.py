"""Putting one source of recorded or simulated streams in the place of a dataflow's drivers."""

from wayfix.core.messages import Message, NewMap, PointCloud, Reset
from wayfix.graph.catalogue import CLOUD_ODOMETRY
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.node import GraphNode
from wayfix.graph.pruning import is_driver
from wayfix.io.recordings.recording import Stream
from wayfix.runtime.placement import RESET, UNLESS_LAYER

Output = tuple[str, str]  # a node's id and one of its outputs


def replace_drivers(dataflow: Dataflow, source: GraphNode, streams: list[Stream]) -> None:
    """Feed each driver's listeners from the stream of the same name, or else of the same kind.

    An operator whose own output was recorded, in a stream of its name, counts as a driver.
    """
    drivers = [node for node in dataflow.nodes if is_driver(node) or _was_recorded(node, streams)]
    stream_for = _match_streams(_wanted_kinds(dataflow, drivers), streams)
    wires = [
        (node, port, stream_for[output])
        for node in dataflow.nodes
        for port, output in node.sources.items()
        if output in stream_for
    ]
    wires += _wires_for_what_was_told(dataflow, streams)
    for node in list(dataflow.nodes):
        if node in drivers or (node.kind and node.kind.on_robot_only):
            dataflow.remove(node)

    source.id = dataflow.unused_id(source.id)
    for node, port, stream in wires:
        node.rewire(port, source.id, stream.name)
    for stream in streams:
        if stream.kind is PointCloud:
            _offer_cloud(dataflow, source, stream.name)
    source.outputs = list(dict.fromkeys(stream.name for stream in streams))
    dataflow.nodes.insert(0, source)


def _wires_for_what_was_told(dataflow: Dataflow, streams: list[Stream]) -> list[tuple[GraphNode, str, Stream]]:
    """Return wires from recorded resets to the nodes that listen for one, and from recorded maps to all that can."""
    wires = []
    for stream in streams:
        for node in dataflow.nodes:
            if stream.kind is Reset and RESET in node.sources:
                wires.append((node, RESET, stream))
            elif stream.kind is NewMap and node.takes(stream.name) is NewMap:
                wires.append((node, stream.name, stream))
    return wires


def _was_recorded(node: GraphNode, streams: list[Stream]) -> bool:
    own_kind = node.kind.outputs.get(node.id) if node.kind else None
    return any(stream.name == node.id and stream.kind is own_kind for stream in streams)


def _wanted_kinds(dataflow: Dataflow, drivers: list[GraphNode]) -> dict[Output, type[Message] | None]:
    """Return, for each output of a driver that is listened to, the kind that its listeners take, if any says."""
    wanted: dict[Output, type[Message] | None] = {}
    for driver in drivers:
        for listener, port, output in dataflow.listeners(driver):
            wanted[driver.id, output] = listener.takes(port) or wanted.get((driver.id, output))
    return wanted


def _match_streams(wanted: dict[Output, type[Message] | None], streams: list[Stream]) -> dict[Output, Stream]:
    """Give each output a stream of its own: first those that fit by name, and then those that fit by kind."""
    matched: dict[Output, Stream] = {}
    for by_name in (True, False):
        for output, kind in wanted.items():
            free = [stream for stream in streams if stream not in matched.values()]
            if by_name:
                fitting = [stream for stream in free if stream.name in output and kind in (stream.kind, None)]
            else:
                fitting = [stream for stream in free if stream.kind is kind]
            if fitting and output not in matched:
                matched[output] = fitting[0]
    return matched


def _offer_cloud(dataflow: Dataflow, source: GraphNode, name: str) -> None:
    """No driver need stand for a 3-D lidar: it goes to the first node of each script that takes it and has no other."""
    served = set()
    for node in dataflow.nodes:
        if node.script_name == CLOUD_ODOMETRY and "cloud" not in node.sources:
            node.rewire("cloud", source.id, name)
        elif node.operator and name in node.operator.needs_one_of and node.path not in served:
            served.add(node.path)
            if node.sources.keys().isdisjoint(node.operator.needs_one_of):
                node.rewire(name, source.id, name)
                node.env.pop(UNLESS_LAYER, None)  # No camera's layer can do a lidar's work.

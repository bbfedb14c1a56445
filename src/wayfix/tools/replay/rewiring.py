"""Turning the robot's dataflow into a replay's: one source for the drivers, and every wire lossless."""

from dataclasses import replace

from wayfix.core.messages import Image, Message, PointCloud
from wayfix.io.recordings.recording import Stream
from wayfix.runtime.dora.lockstep import ACK, WINDOW
from wayfix.runtime.dora.placement import HINT, LockstepRole
from wayfix.tools.dataflow.graph import Dataflow, GraphNode
from wayfix.tools.dataflow.pruning import is_driver

QUEUE = 64 * WINDOW  # more than can be in flight, even for a hint
ROBOT_ONLY = ("restart", "health_check", "deploy")  # parts of keys: in a replay, a node that dies ends it


def replace_drivers(dataflow: Dataflow, source: GraphNode, streams: list[Stream]) -> None:
    """Feed each driver's listeners from the stream of the same name, or else of the same kind.

    An operator whose own output was recorded, in a stream of its name, counts as a driver.
    """
    recorded = {(stream.name, stream.kind) for stream in streams}
    drivers = [n for n in dataflow.nodes if is_driver(n) or (n.kind and (n.id, n.kind.outputs.get(n.id)) in recorded)]
    wanted = {
        (driver.id, output): listener.operator.kind_of(port) if listener.operator else None
        for driver in drivers
        for listener, port, output in sorted(dataflow.listeners(driver), key=lambda entry: bool(entry[0].operator))
    }
    played: dict[tuple[str, str], Stream] = {}
    for by_name in (True, False):
        for wire, kind in wanted.items():
            fitting = (s for s in streams if (s.name in wire and kind in (s.kind, None) if by_name else s.kind is kind))
            if wire not in played and (stream := next((s for s in fitting if s not in played.values()), None)):
                played[wire] = stream
    feeds = [
        (node, port, played[wire]) for node in dataflow.nodes for port, wire in node.sources.items() if wire in played
    ]
    for node in [n for n in dataflow.nodes if n in drivers or (n.kind and n.kind.on_robot_only)]:
        dataflow.remove(node)
    while any(node.id == source.id for node in dataflow.nodes):
        source.id += "_"
    for node, port, stream in feeds:
        node.rewire(port, source.id, stream.name)
    for stream in (stream for stream in streams if stream.kind is PointCloud):
        _offer(dataflow, source, stream.name)
    source.outputs = list(dict.fromkeys(stream.name for stream in streams))
    dataflow.nodes.insert(0, source)


def _offer(dataflow: Dataflow, source: GraphNode, name: str) -> None:
    """No driver need stand for a 3-D lidar: it goes to the first node of each script that takes it and has no other."""
    served = set()
    for node in dataflow.nodes:
        if node.operator and name in node.operator.needs_one_of and node.path not in served:
            served.add(node.path)
            if node.sources.keys().isdisjoint(node.operator.needs_one_of):
                node.rewire(name, source.id, name)


def pipeline(dataflow: Dataflow) -> None:
    """A robot wants few hops, but a replay wants two cores at work: a lone group is cut after its laser odometry."""
    working = [node for node in dataflow.nodes if node.operator and node.operator.outputs]
    if len({node.group for node in working}) != 1 or not (group := working[0].group):
        return
    first = replace(group, id=f"{group.id}_odometry", env=dict(group.env))
    ends = [k for k, node in enumerate(working, 1) if node.operator and "beams" in node.operator.refines]
    if ends and all(node.id != first.id for node in (*dataflow.nodes, *dataflow.groups)):
        dataflow.groups.append(first)
        for node in working[: ends[-1]]:
            node.group = first


def keep_in_step(dataflow: Dataflow, source: GraphNode) -> list[str]:
    """Give each of our nodes its part in the lockstep. Returns the ids of those that cannot keep step."""
    in_step = {source.id}
    while joining := [n.id for n in dataflow.nodes if n.operator and n.id not in in_step and _fed_by(n, in_step)]:
        in_step.update(joining)
    stepping = [node for node in dataflow.nodes if node.id in in_step]
    for node in stepping[1:]:
        if not any(n.id in in_step and port != HINT for n, port, _ in dataflow.listeners(node)):
            node.outputs.append(ACK)
            source.rewire(node.id, node.id, ACK)
    for group in dataflow.groups:
        group.env["lockstep"] = "{}"
    for node in (*dataflow.nodes, *dataflow.groups):
        node.other_keys = {k: v for k, v in node.other_keys.items() if not any(part in k for part in ROBOT_ONLY)}
    resent = set()
    for node in reversed(stepping):  # the source comes last, when all that it must send again is known
        ports = [port for port, (feeder, _) in node.sources.items() if feeder in in_step]
        for port in ports:
            feeder, output = node.sources[port]
            node.inputs[port] = {"source": f"{feeder}/{output}", "queue_size": QUEUE, "queue_policy": "backpressure"}
            if feeder == source.id and node.operator and issubclass(node.operator.kind_of(port) or Message, Image):
                del node.inputs[port]["queue_policy"]  # it would copy each frame
                resent.add(output)
                source.other_keys["shared_memory_pool_size"] = "128MB"
        role = LockstepRole(inputs=tuple(ports), resent=tuple(sorted(resent)) if node is source else ())
        node.env["lockstep"] = role.model_dump_json(exclude_defaults=True)
    return [node.id for node in dataflow.nodes if node.id not in in_step]


def _fed_by(node: GraphNode, ids: set[str]) -> bool:
    return any(feeder in ids for port, (feeder, _) in node.sources.items() if port != HINT)

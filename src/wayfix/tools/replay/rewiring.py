"""Making every wire of a replay's dataflow lossless."""

from wayfix.core.messages import Image, Message
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.drivers import replace_drivers as replace_drivers
from wayfix.graph.loops import Wire, feedback_wires, in_flow_order
from wayfix.graph.node import GraphNode
from wayfix.runtime.dora.lockstep import ACK, WINDOW
from wayfix.runtime.placement import HINT, LOCKSTEP, LockstepRole

QUEUE = 64 * WINDOW  # Dora messages; more than can be in flight, even for a hint
IMAGE_POOL = "128MB"
ROBOT_ONLY = ("restart", "health_check", "deploy")  # parts of keys: in a replay, a node that dies ends it


def keep_in_step(dataflow: Dataflow, source: GraphNode) -> list[str]:
    """Give each of our nodes its part in the lockstep. Returns the ids of those that cannot keep step."""
    feedback = feedback_wires(dataflow)
    in_step = _nodes_in_step(dataflow, source, feedback)
    for node in dataflow.nodes:
        node.other_keys = {key: value for key, value in node.other_keys.items() if not _is_robot_only(key)}

    resent = set()
    for node in in_step.values():
        if node is source:
            continue
        resent |= _make_lossless(node, source, in_step)
        delayed = tuple(port for port in node.sources if (node, port) in feedback and port != HINT)
        _give_role(node, LockstepRole(inputs=_ports_in_step(node, in_step), delayed=delayed))
        onward = [(other, port) for other, port, _ in dataflow.listeners(node) if other.id in in_step]
        if feedback.issuperset(onward):  # it is one of the last nodes, which answer the source
            node.outputs += [ACK] * (ACK not in node.outputs)
            source.rewire(node.id, node.id, ACK)

    _make_lossless(source, source, in_step)
    _give_role(source, LockstepRole(inputs=_ports_in_step(source, in_step), resent=tuple(sorted(resent))))
    if resent:
        source.other_keys["shared_memory_pool_size"] = IMAGE_POOL
    return [node.id for node in dataflow.nodes if node.id not in in_step]


def _nodes_in_step(dataflow: Dataflow, source: GraphNode, feedback: set[Wire]) -> dict[str, GraphNode]:
    """Return the source and the operators that it feeds, directly or through others, by their ids."""
    in_step = {source.id: source}
    for node in in_flow_order(dataflow):
        if node.operator and any((node, port) not in feedback for port in _ports_in_step(node, in_step)):
            in_step[node.id] = node
    return in_step


def _ports_in_step(node: GraphNode, in_step: dict[str, GraphNode]) -> tuple[str, ...]:
    return tuple(port for port, (sender, _) in node.sources.items() if sender in in_step)


def _make_lossless(node: GraphNode, source: GraphNode, in_step: dict[str, GraphNode]) -> set[str]:
    """Give a node's inputs queues that drop nothing. Returns the source's image outputs, which are resent instead."""
    resent = set()
    for port in _ports_in_step(node, in_step):
        sender, output = node.sources[port]
        wire = {"source": f"{sender}/{output}", "queue_size": QUEUE}
        if sender == source.id and issubclass(node.takes(port) or Message, Image):
            resent.add(output)  # backpressure would copy each frame
        else:
            wire["queue_policy"] = "backpressure"
        node.inputs[port] = wire
    return resent


def _give_role(node: GraphNode, role: LockstepRole) -> None:
    node.env[LOCKSTEP] = role.model_dump_json(exclude_defaults=True)


def _is_robot_only(key: str) -> bool:
    return any(part in key for part in ROBOT_ONLY)

"""Feedback in a dataflow: which wires close its loops, and the order of its nodes without them.

A loop can run if what comes round steers an operator, as a pose or a new map does. On the robot it is handled when it
arrives, and in a replay a fixed number of steps later. A loop of sensor data would feed on itself, and is refused.
"""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from wayfix.core.errors import InputError
from wayfix.core.messages import Estimate, Transform
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.node import GraphNode
from wayfix.runtime.placement import HINT, RESET

STEERING_PORTS = RESET, "map", "update"
POSE_KINDS = Estimate, Transform

Wire = tuple[GraphNode, str]  # a node and one of its inputs


def feedback_wires(dataflow: Dataflow) -> set[Wire]:
    """Return each hint, and one wire of each other loop. Raises InputError for a loop that cannot run."""
    feedback = {(node, HINT) for node in dataflow.nodes if HINT in node.sources}
    while True:
        try:
            TopologicalSorter(feeders(dataflow, feedback)).prepare()
        except CycleError as error:
            feedback.update(_wires_that_close(dataflow, loop=error.args[1]))
        else:
            return feedback


def in_flow_order(dataflow: Dataflow) -> list[GraphNode]:
    """Return the nodes, each after those that feed it, and otherwise in the order of the file."""
    remaining = feeders(dataflow, feedback_wires(dataflow))
    ordered = []
    while remaining:
        first = next(node for node, sources in remaining.items() if sources.isdisjoint(remaining))
        ordered.append(first)
        del remaining[first]
    return ordered


def feeders(dataflow: Dataflow, feedback: set[Wire]) -> dict[GraphNode, set[GraphNode]]:
    """Return, for each node, those whose messages it has to wait for in a replay."""
    by_id = {node.id: node for node in dataflow.nodes}
    found: dict[GraphNode, set[GraphNode]] = {node: set() for node in dataflow.nodes}
    for node in dataflow.nodes:
        if not node.kind or node.kind.brings_sensors:  # neither keeps step with its inputs
            continue
        for port, (sender, _) in node.sources.items():
            if sender in by_id and (node, port) not in feedback:
                found[node].add(by_id[sender])
    return found


def _wires_that_close(dataflow: Dataflow, loop: list[GraphNode]) -> list[Wire]:
    """Return the wires at which to open a loop. Each node of `loop` feeds the next, and the last is the first again."""
    wires = [
        (listener, port)
        for sender, listener in pairwise(loop)
        for port, (sender_id, _) in listener.sources.items()
        if sender_id == sender.id
    ]
    for is_feedback in (_steers, _carries_the_pose, _carries_an_estimate):
        for sender, listener in pairwise(loop):
            ports = [port for node, port in wires if node is listener]
            if all(is_feedback(sender, listener, port) for port in ports):
                return [(listener, port) for port in ports]
    cause = f"{' -> '.join(node.id for node in loop)} is a loop in which sensor data would feed on itself"
    remedy = f"A loop must carry a pose back, or end at an input named {', '.join((HINT, *STEERING_PORTS))}."
    raise InputError(dataflow.document.path, cause, remedy)


def _steers(sender: GraphNode, listener: GraphNode, port: str) -> bool:
    return port in STEERING_PORTS


def _carries_the_pose(sender: GraphNode, listener: GraphNode, port: str) -> bool:
    return sender.is_arbiter


def _carries_an_estimate(sender: GraphNode, listener: GraphNode, port: str) -> bool:
    return listener.takes(port) in POSE_KINDS and not listener.is_arbiter

"""Leaving out the nodes that have nothing to work with, or nothing to do."""

from collections.abc import Collection, Mapping

from wayfix.core.messages import Vote
from wayfix.graph.checks import missing_inputs, missing_layer
from wayfix.graph.dataflow import Dataflow, GraphNode
from wayfix.runtime.placement import BACK_EDGES, HEALTH, UNLESS_LAYER

FEWEST_VOTERS = 2  # a vote compares localizers with each other


def is_driver(node: GraphNode) -> bool:
    """Return whether a node brings data into the graph. Another maker's node does if it has only outputs."""
    if node.kind:
        return node.kind.brings_sensors
    return bool(node.outputs) and not node.sources


def prune(dataflow: Dataflow, layers: Collection[str], needed: Collection[GraphNode] = ()) -> dict[str, str]:
    """Remove each node that lacks a sensor or one of the site's `layers`, or is neither listened to nor `needed`.

    One removal can make other nodes useless, so this goes on until none is. Returns the reason for each id.
    """
    drivers = [node for node in dataflow.nodes if is_driver(node)]  # later, a node that has lost its inputs looks alike
    reasons: dict[str, str] = {}
    while True:
        removed = _remove_one_useless(dataflow, drivers, layers, needed) or _bypass_one_idle(dataflow, needed)
        if not removed:
            return reasons
        node, reason = removed
        reasons[node.id] = reason


def remove_standing_by(dataflow: Dataflow, layers: Collection[str]) -> dict[str, str]:
    """Remove each node whose `unless_layer` the site has, and return the reason for each id.

    Where no other node can use that layer, it stays and works.
    """
    usable = {layer for node in dataflow.nodes if node.kind and not missing_inputs(node) for layer in node.kind.layers}
    reasons = {}
    for node in list(dataflow.nodes):
        layer = node.env.pop(UNLESS_LAYER, None)
        if layer in layers and layer in usable:
            dataflow.remove(node)
            reasons[node.id] = f"the site has a {layer} layer, which does better"
    return reasons


def bypass(dataflow: Dataflow, node: GraphNode, inputs: Mapping[str, str]) -> None:
    """Remove a node, and wire its listeners past it. `inputs` names, for an output, the input that takes its place."""
    for listener, port, output in dataflow.listeners(node):
        source = node.sources.get(inputs[output]) if output in inputs else None
        if not source:
            continue
        for other_port, other_source in listener.sources.items():
            if other_source == source:  # or the listener would get each message twice
                del listener.inputs[other_port]
        listener.rewire(port, *source)
    dataflow.remove(node)


def cut_lone_votes(dataflow: Dataflow) -> None:
    """Unwire the votes of an arbiter that has one localizer. They say nothing, and in a replay each costs time."""
    for node in dataflow.nodes:
        if not node.operator:
            continue
        voters = [port for port in node.sources if port not in node.operator.inputs]
        if len(voters) >= FEWEST_VOTERS:
            continue
        for listener, port, output in dataflow.listeners(node):
            is_optional = listener.operator and port in listener.operator.optional
            if is_optional and node.operator.outputs.get(output) is Vote:
                del listener.inputs[port]


def _remove_one_useless(
    dataflow: Dataflow, drivers: Collection[GraphNode], layers: Collection[str], needed: Collection[GraphNode]
) -> tuple[GraphNode, str] | None:
    """Remove the first node that cannot work or is not used, and return it with the reason."""
    for node in dataflow.nodes:
        reason = _why_it_cannot_work(node, layers, is_a_driver=node in drivers)
        is_sink = node not in drivers and not (node.kind and node.kind.outputs)
        if not reason and not is_sink and node not in needed and not _has_listener(dataflow, node):
            reason = "nothing uses its output"
        if reason:
            dataflow.remove(node)
            return node, reason
    return None


def _bypass_one_idle(dataflow: Dataflow, needed: Collection[GraphNode]) -> tuple[GraphNode, str] | None:
    """Bypass the first operator that would only pass its one input on, and return it with the reason."""
    for node in dataflow.nodes:
        if node in needed or not node.operator or not node.operator.passes_on:
            continue
        port, output = node.operator.passes_on
        if list(node.sources) == [port]:
            bypass(dataflow, node, {output: port})
            return node, f"it gets only {port}"
    return None


def _why_it_cannot_work(node: GraphNode, layers: Collection[str], *, is_a_driver: bool) -> str | None:
    if missing := missing_inputs(node):
        return f"it gets no {' and no '.join(missing)}"
    gets_only_feedback = all(port in BACK_EDGES for port in node.sources)
    if gets_only_feedback and not is_a_driver:
        return "it gets no input"
    if node.kind and (layer := missing_layer(node.kind.layers, layers)):
        return f"the site has no {layer} layer" if layers else "there is no map"
    return None


def _has_listener(dataflow: Dataflow, node: GraphNode) -> bool:
    """Return whether any node listens to more than this one's health."""
    return any(output != HEALTH for _, _, output in dataflow.listeners(node))

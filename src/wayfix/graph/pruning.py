"""Leaving out the nodes that have nothing to work with."""

from collections.abc import Collection, Mapping

from wayfix.core.messages import Vote
from wayfix.graph.checks import missing_inputs
from wayfix.graph.dataflow import Dataflow, GraphNode
from wayfix.runtime.placement import BACK_EDGES, HEALTH


def is_driver(node: GraphNode) -> bool:
    """Whether the node brings data into the graph."""
    return node.kind.brings_sensors if node.kind else not node.sources and bool(node.outputs)


def prune(dataflow: Dataflow, layers: Collection[str], needed: Collection[GraphNode] = ()) -> dict[str, str]:
    """Remove each node that lacks a sensor or a map layer, or whose output is neither used nor `needed`.

    Returns the reason for each.
    """
    reasons: dict[str, str] = {}
    drivers = list(filter(is_driver, dataflow.nodes))
    while True:
        useless = {node: _why_useless(dataflow, node, node in drivers, layers, needed) for node in dataflow.nodes}
        relays = {node: _only_passes_on(node) for node in dataflow.nodes if node not in needed}
        if first_useless := next(((node, why) for node, why in useless.items() if why), None):
            node, why = first_useless
            reasons[node.id] = why
            dataflow.remove(node)
        elif first_relay := next(((node, ports) for node, ports in relays.items() if ports), None):
            node, (port, output) = first_relay
            reasons[node.id] = f"it gets only {port}"
            bypass(dataflow, node, {output: port})
        else:
            return reasons


def bypass(dataflow: Dataflow, node: GraphNode, inputs: Mapping[str, str]) -> None:
    """Remove a node, and feed the listeners of each of these outputs from the source of that input."""
    for listener, port, output in dataflow.listeners(node):
        if source := node.sources.get(inputs.get(output, "")):
            twins = [other for other, wire in listener.sources.items() if wire == source]
            listener.inputs = {name: wire for name, wire in listener.inputs.items() if name not in twins}
            listener.rewire(port, *source)
    dataflow.remove(node)


def _only_passes_on(node: GraphNode) -> tuple[str, str] | None:
    ports = node.operator.passes_on if node.operator else None
    return ports if ports and list(node.sources) == [ports[0]] else None


def cut_lone_votes(dataflow: Dataflow) -> None:
    """A vote of one says nothing, and in a replay even an empty message costs time."""
    for node in dataflow.nodes:
        if node.operator and sum(port not in node.operator.inputs for port in node.sources) < 2:
            for listener, port, output in dataflow.listeners(node):
                optional = listener.operator and port in listener.operator.optional
                if optional and node.operator.outputs.get(output) is Vote:
                    del listener.inputs[port]


def _why_useless(
    dataflow: Dataflow, node: GraphNode, driver: bool, layers: Collection[str], needed: Collection[GraphNode]
) -> str | None:
    if missing := missing_inputs(node):
        return f"it gets no {' and no '.join(missing)}"
    if not driver and not node.sources.keys() - set(BACK_EDGES):
        return "it gets no input"
    needs = node.kind.layers if node.kind else ()
    if absent := [need for need in needs if set(need.split(" or ")).isdisjoint(layers)]:
        return f"the site has no {absent[0]} layer" if layers else "there is no map"
    used = node in needed or any(output != HEALTH for _, _, output in dataflow.listeners(node))
    if (driver or (node.kind and node.kind.outputs)) and not used:
        return "nothing uses its output"
    return None

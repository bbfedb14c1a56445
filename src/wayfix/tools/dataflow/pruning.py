"""Leaving out the nodes that have nothing to work with."""

from collections.abc import Collection

from wayfix.core.messages import Vote
from wayfix.runtime.dora.placement import BACK_EDGES
from wayfix.tools.dataflow.checks import missing_inputs
from wayfix.tools.dataflow.graph import Dataflow, GraphNode


def is_driver(node: GraphNode) -> bool:
    """Whether the node brings data into the graph."""
    return node.kind.brings_sensors if node.kind else not node.sources and bool(node.outputs)


def prune(dataflow: Dataflow, layers: Collection[str]) -> dict[str, str]:
    """Remove each node that lacks a sensor or a map layer, or that nothing needs. Returns the reasons."""
    reasons: dict[str, str] = {}
    drivers = list(filter(is_driver, dataflow.nodes))
    while found := [(n, why) for n in dataflow.nodes if (why := _lack(dataflow, n, n in drivers, layers))]:
        node, reason = found[0]
        reasons[node.id] = reason
        dataflow.remove(node)
    for node in list(dataflow.nodes):
        if node.operator and (ports := node.operator.passes_on) and list(node.sources) == [ports[0]]:
            for listener, port, _ in dataflow.listeners(node):
                twins = [other for other, wire in listener.sources.items() if wire == node.sources[ports[0]]]
                listener.inputs = {name: wire for name, wire in listener.inputs.items() if name not in twins}
                listener.rewire(port, *node.sources[ports[0]])
            reasons[node.id] = f"it gets only {ports[0]}"
            dataflow.remove(node)
    return reasons


def cut_lone_votes(dataflow: Dataflow) -> None:
    """A vote of one says nothing, and in a replay even an empty message costs time."""
    for node in dataflow.nodes:
        if node.operator and sum(port not in node.operator.inputs for port in node.sources) < 2:
            for listener, port, output in dataflow.listeners(node):
                optional = listener.operator and port in listener.operator.optional
                if optional and node.operator.outputs.get(output) is Vote:
                    del listener.inputs[port]


def _lack(dataflow: Dataflow, node: GraphNode, driver: bool, layers: Collection[str]) -> str | None:
    if missing := missing_inputs(node):
        return f"it gets no {' and no '.join(missing)}"
    if not driver and not node.sources.keys() - set(BACK_EDGES):
        return "it gets no input"
    needs = node.kind.layers if node.kind else ()
    if absent := [need for need in needs if set(need.split(" or ")).isdisjoint(layers)]:
        return f"the site has no {absent[0]} layer" if layers else "there is no map"
    if (driver or (node.kind and node.kind.outputs)) and not dataflow.listeners(node):
        return "nothing uses its output"
    return None

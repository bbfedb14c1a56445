"""Leaving out the nodes that have nothing to work with."""

from collections.abc import Collection, Mapping

from wayfix.core.messages import Vote
from wayfix.runtime.dora.placement import BACK_EDGES, HEALTH
from wayfix.tools.dataflow.checks import missing_inputs
from wayfix.tools.dataflow.graph import Dataflow, GraphNode


def is_driver(node: GraphNode) -> bool:
    """Whether the node brings data into the graph."""
    return node.kind.brings_sensors if node.kind else not node.sources and bool(node.outputs)


def prune(dataflow: Dataflow, layers: Collection[str]) -> dict[str, str]:
    """Remove each node that lacks a sensor or a map layer, or that nothing needs. Returns the reasons."""
    reasons: dict[str, str] = {}
    drivers = list(filter(is_driver, dataflow.nodes))
    while True:
        if found := [(n, why) for n in dataflow.nodes if (why := _lack(dataflow, n, n in drivers, layers))]:
            node, reasons[found[0][0].id] = found[0]
            dataflow.remove(node)
        elif idle := [(n, ports) for n in dataflow.nodes if (ports := _only_passes_on(n))]:
            node, (port, output) = idle[0]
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


def _lack(dataflow: Dataflow, node: GraphNode, driver: bool, layers: Collection[str]) -> str | None:
    if missing := missing_inputs(node):
        return f"it gets no {' and no '.join(missing)}"
    if not driver and not node.sources.keys() - set(BACK_EDGES):
        return "it gets no input"
    needs = node.kind.layers if node.kind else ()
    if absent := [need for need in needs if set(need.split(" or ")).isdisjoint(layers)]:
        return f"the site has no {absent[0]} layer" if layers else "there is no map"
    used = any(output != HEALTH for _, _, output in dataflow.listeners(node))
    if (driver or (node.kind and node.kind.outputs)) and not used:
        return "nothing uses its output"
    return None

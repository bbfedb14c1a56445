"""The tools see a node for each operator. Dora sees the groups that they run in."""

from collections import Counter
from dataclasses import replace
from typing import Any

from wayfix.core.files.documents import dump_document
from wayfix.graph.node import GraphNode
from wayfix.runtime.groups.members import OPERATORS, can_share
from wayfix.runtime.placement import HEALTH, source_of


def group_of(node: GraphNode) -> GraphNode | None:
    """What was swapped in may be unable to share a process."""
    return node.group if node.group and can_share(node.kind) else None


def spelled(listener: GraphNode, port: str, nodes: list[GraphNode]) -> str:
    """An input's source as it is written: from outside its group, an operator is GROUP/ID."""
    source = source_of(listener.inputs[port])
    group = next((group_of(node) for node in nodes if node.id == source.partition("/")[0]), None)
    return f"{group.id}/{source}" if group and group is not group_of(listener) else source


def group_inputs(group: GraphNode, nodes: list[GraphNode]) -> dict[str, Any]:
    """One for each source outside the group, named by its output, with every member's options."""
    members, options = [node for node in nodes if group_of(node) is group], dict[str, dict[str, Any]]()
    for member in members:
        for port, wire in member.inputs.items():
            if all(source_of(wire).partition("/")[0] != other.id for other in members):
                options.setdefault(spelled(member, port, nodes), {}).update(wire if isinstance(wire, dict) else {})
    counts = Counter(source.rpartition("/")[2] for source in options)
    inputs = {}
    for source, wire in options.items():
        *_, node_id, output = source.split("/")
        name = output if counts[output] == 1 else f"{node_id}_{output}"
        inputs[name] = wire | {"source": source} if wire.keys() - {"source"} else source
    return inputs


def group_outputs(group: GraphNode, nodes: list[GraphNode]) -> list[str]:
    """Those that it lists and still has, and those that are listened to."""
    ids = {node.id for node in nodes if group_of(node) is group}
    heard = [source_of(wire) for node in nodes if node.id not in ids for wire in node.inputs.values()]
    outputs = [output for output in (*group.outputs, *heard) if output.partition("/")[0] in ids]
    return [*dict.fromkeys(outputs), *[HEALTH] * (HEALTH in group.outputs)]


def dora_nodes(nodes: list[GraphNode]) -> list[dict[str, Any]]:
    placed = []
    for node in dict.fromkeys(group_of(each) or each for each in nodes):
        if members := [member for member in nodes if group_of(member) is node]:
            blocks = [
                replace(m, inputs={port: spelled(m, port, nodes) for port in m.inputs}, outputs=[], other_keys={})
                for m in members
            ]
            env = node.env | {OPERATORS: dump_document([block.to_data() for block in blocks])}
            placed.append(replace(node, inputs=group_inputs(node, nodes), outputs=group_outputs(node, nodes), env=env))
        else:
            inputs = {port: with_source(wire, spelled(node, port, nodes)) for port, wire in node.inputs.items()}
            placed.append(replace(node, inputs=inputs))
    return [node.to_data() for node in placed]


def with_source(wire: Any, source: str) -> Any:
    return wire | {"source": source} if isinstance(wire, dict) else source

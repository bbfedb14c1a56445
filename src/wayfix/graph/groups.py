"""Writing a graph as Dora's nodes. The tools see a node for each operator; Dora sees the groups that they run in."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from wayfix.core.files.documents import dump_document
from wayfix.graph.node import GraphNode
from wayfix.runtime.groups.members import OPERATORS, can_share
from wayfix.runtime.placement import HEALTH, is_timer, source_of


def dora_nodes(nodes: list[GraphNode], folder: Path | None = None) -> list[dict[str, Any]]:
    """Return the `nodes` of Dora's YAML. The scripts that lie in `folder` are named relative to it."""
    written = []
    for process in dict.fromkeys(group_of(node) or node for node in nodes):
        members = [node for node in nodes if group_of(node) is process]
        if members:
            blocks = [_member_block(member, nodes).to_data(folder) for member in members]
            inputs = group_inputs(process, nodes)
            outputs = group_outputs(process, nodes)
            node = replace(
                process, inputs=inputs, outputs=outputs, env=process.env | {OPERATORS: dump_document(blocks)}
            )
        else:
            inputs = {port: with_source(wire, spelled(process, port, nodes)) for port, wire in process.inputs.items()}
            node = replace(process, inputs=inputs)
        written.append(node.to_data(folder))
    return written


def group_of(node: GraphNode) -> GraphNode | None:
    """Return the group that a node runs in. What was swapped in may be unable to share a process."""
    return node.group if node.group and can_share(node.kind) else None


def spelled(listener: GraphNode, port: str, nodes: list[GraphNode]) -> str:
    """Return an input's source as it is written: from outside its group, an operator is GROUP/ID."""
    source = source_of(listener.inputs[port])
    group = next((group_of(node) for node in nodes if node.id == _sender(source)), None)
    return f"{group.id}/{source}" if group and group is not group_of(listener) else source


def group_inputs(group: GraphNode, nodes: list[GraphNode]) -> dict[str, Any]:
    """Return an input for each source outside the group, named by its output, with every member's options."""
    members = [node for node in nodes if group_of(node) is group]
    member_ids = {member.id for member in members}
    options: dict[str, dict[str, Any]] = {}
    for member in members:
        for port, wire in member.inputs.items():
            if _sender(source_of(wire)) not in member_ids:
                source = spelled(member, port, nodes)
                options[source] = options.get(source, {}) | (wire if isinstance(wire, dict) else {})

    uses_of_name = Counter(source.rpartition("/")[2] for source in options)
    inputs = {}
    for source, wire in options.items():
        *_, node_id, output = source.split("/")
        is_clear = uses_of_name[output] == 1 and not is_timer(source)
        name = output if is_clear else f"{node_id}_{output}"
        inputs[name] = wire | {"source": source} if wire.keys() - {"source"} else source
    return inputs


def group_outputs(group: GraphNode, nodes: list[GraphNode]) -> list[str]:
    """Return the outputs that a group lists and still has, and those that are listened to."""
    member_ids = {node.id for node in nodes if group_of(node) is group}
    heard = [source_of(wire) for node in nodes if node.id not in member_ids for wire in node.inputs.values()]
    outputs = [output for output in (*group.outputs, *heard) if _sender(output) in member_ids]
    if HEALTH in group.outputs:
        outputs.append(HEALTH)
    return list(dict.fromkeys(outputs))


def with_source(wire: Any, source: str) -> Any:
    """Return a wire with another source, and the same options."""
    return wire | {"source": source} if isinstance(wire, dict) else source


def _member_block(member: GraphNode, nodes: list[GraphNode]) -> GraphNode:
    """A member lists only its inputs' sources and its settings. All else is said of the group."""
    inputs = {port: spelled(member, port, nodes) for port in member.inputs}
    return replace(member, inputs=inputs, outputs=[], other_keys={})


def _sender(source: str) -> str:
    return source.partition("/")[0]

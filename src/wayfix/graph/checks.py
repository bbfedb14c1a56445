"""Finding a dataflow's mistakes before any node starts."""

import logging
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from wayfix.core import se2
from wayfix.core.errors import InputError, choose_from
from wayfix.core.settings import Settings, explain
from wayfix.graph.dataflow import Dataflow, GraphNode, find_command
from wayfix.graph.groups import spelled
from wayfix.graph.loops import feedback_wires
from wayfix.runtime.groups.members import can_share
from wayfix.runtime.placement import ANY_PORT, HEALTH, Shared, pack_setting, pick_settings, source_of
from wayfix.site.grid import FREE, OCCUPIED
from wayfix.site.layers import Site

Model = TypeVar("Model", bound=Settings)


def check_wiring(dataflow: Dataflow) -> None:
    nodes = {node.id: node for node in (*dataflow.nodes, *dataflow.groups)}
    for node in dataflow.nodes:
        for port, (source_id, output) in node.sources.items():
            if problem := _wire_problem(node, port, nodes, source_id, output):
                raise dataflow.mistake(node, ["inputs", port], *problem)
        if missing := missing_inputs(node):
            raise dataflow.mistake(node, ["inputs"], f"{missing[0]} is not wired", "Add it under `inputs`.")
        if node.operator and node.path and not node.in_runtime and b"__main__" not in Path(node.path).read_bytes():
            remedy = 'End it with `if __name__ == "__main__": Operator.run()`.'
            raise InputError(node.path, "the script never runs its operator", remedy)
    feedback_wires(dataflow)


def check_commands(dataflow: Dataflow) -> None:
    """That each node's program exists. A dynamic node is started by the user."""
    for node in dataflow.nodes:
        if node.path and node.path != "dynamic" and not Path(node.path).is_file() and not find_command(node.path):
            raise dataflow.mistake(node, ["path"], f"there is no file or command {node.path}", "Install it.")


def check_groups(dataflow: Dataflow) -> None:
    """That Dora carries each wire into and out of a group. A replay lays those wires itself."""
    groups = {group.id: group for group in dataflow.groups}
    for node, inputs in dataflow.written:
        if node.group and not can_share(node.kind):
            raise dataflow.mistake(node, ["path"], "only an operator can be in a group", "Give it a node of its own.")
        fellows = {other.id for other in dataflow.nodes if node.group and other.group is node.group}
        for port, wire in inputs.items():
            if (source := source_of(wire)) != (right := spelled(node, port, dataflow.nodes)):
                raise dataflow.mistake(
                    node, ["inputs", port], f"from here {source} has another name", f"Write {right}."
                )
            carried = map(source_of, node.group.inputs.values()) if node.group else ()
            if node.group and source.partition("/")[0] not in fellows and source not in carried:
                remedy = f"Add it to the `inputs` of {node.group.id}."
                raise dataflow.mistake(node, ["inputs", port], f"{source} does not reach the group", remedy)
    ids = groups.keys() | {node.id for node in dataflow.nodes if not node.group} | {"dora"}
    for node, inputs in (*dataflow.written, *((group, group.inputs) for group in dataflow.groups)):
        for port, wire in inputs.items() if not node.group else ():
            sender, _, output = source_of(wire).partition("/")
            if sender not in ids:
                raise dataflow.mistake(node, ["inputs", port], f"there is no node '{sender}'", choose_from(sender, ids))
            if sender in groups and output not in groups[sender].outputs:
                remedy = f"Add it to the `outputs` of {sender}."
                raise dataflow.mistake(node, ["inputs", port], f"{output} does not leave its group", remedy)


def missing_inputs(node: GraphNode) -> list[str]:
    """What an operator needs and is not given, in words."""
    if not (operator := node.operator):
        return []
    wired = {port if port in operator.inputs else ANY_PORT for port in node.sources}
    absent = [port for port in operator.required() if port not in wired]
    if operator.needs_one_of and wired.isdisjoint(operator.needs_one_of):
        absent.append(" or ".join(operator.needs_one_of))
    return [
        operator.inputs[port].__name__.lower().removesuffix("image") if port == ANY_PORT else port for port in absent
    ]


def shared_settings(dataflow: Dataflow) -> Shared:
    """The dataflow's own `env`."""
    for key in dataflow.env:
        if not key.isupper() and key.lower() not in Shared.model_fields:
            place = dataflow.document.place(["env", key])
            raise InputError(dataflow.document.path, "unknown key", choose_from(key, Shared.model_fields), place)
    try:
        return Shared.model_validate(pick_settings(dataflow.env, Shared))
    except ValidationError as error:
        keys, cause, remedy = explain(error, Shared)
        raise InputError(dataflow.document.path, cause, remedy, dataflow.document.place(["env", keys[0]])) from None


def node_settings(dataflow: Dataflow, node: GraphNode, model: type[Model]) -> Model:
    try:
        return model.model_validate(pick_settings(node.env, model))
    except ValidationError as error:
        keys, cause, remedy = explain(error, model)
        raise dataflow.mistake(node, ["env", *keys], cause, remedy) from None


def check_settings(dataflow: Dataflow) -> None:
    """Also makes paths absolute, so that the dataflow can run from another folder."""
    for node in dataflow.nodes:
        for model in (Shared, node.kind.settings_model()) if node.kind else ():
            settings = node_settings(dataflow, node, model)
            for key in node.env:
                if key.lower() in model.model_fields and isinstance(value := getattr(settings, key.lower()), Path):
                    node.env[key] = pack_setting((Path.cwd() if key in node.origins else dataflow.folder) / value)


def check_start(start: tuple[float, float, float], site: Site, source: str) -> None:
    state = site.grid.state_at(se2.pose(*start)) if "grid" in site.files else FREE
    if state is None:
        remedy = "Give a pose in the map's frame, in metres; `wayfix info` shows the map's extent."
        raise InputError(source, f"it is outside the map {site.path}", remedy)
    if state == OCCUPIED:
        logging.getLogger(__name__).warning(f"{source} lies on an occupied cell of the map.")


def _wire_problem(
    node: GraphNode, port: str, nodes: dict[str, GraphNode], source_id: str, output: str
) -> tuple[str, str] | None:
    if source_id not in nodes:
        return f"there is no node '{source_id}'", choose_from(source_id, nodes)
    source = nodes[source_id]
    if output not in source.outputs and "operators" not in source.other_keys:
        return f"{source_id} lists no output '{output}'", choose_from(output, source.outputs)
    offered = source.kind.outputs if source.kind and output != HEALTH else {}
    if offered and output not in offered:
        return f"{source_id} sends no '{output}'", choose_from(output, offered)
    if not node.operator:
        return None
    wanted = node.operator.kind_of(port)
    if wanted is None:
        return "no such input", choose_from(port, node.operator.inputs)
    if offered and not issubclass(offered[output], wanted):
        return f"it takes {wanted.__name__}, and {source_id}/{output} is {offered[output].__name__}", "Rewire it."
    return None

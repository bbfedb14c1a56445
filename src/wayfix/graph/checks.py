"""Finding a dataflow's mistakes before any node starts."""

import logging
from collections.abc import Collection, Iterable
from contextlib import chdir
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError

from wayfix.core import se2
from wayfix.core.errors import InputError, choose_from
from wayfix.core.settings import Settings, explain
from wayfix.graph.dataflow import Dataflow, GraphNode, find_command
from wayfix.graph.groups import spelled
from wayfix.graph.loops import feedback_wires
from wayfix.runtime.groups.members import MIXED, can_share
from wayfix.runtime.placement import ANY_PORT, HEALTH, Shared, pack_setting, pick_settings, source_of
from wayfix.site.grid import OCCUPIED
from wayfix.site.layers import Site

log = logging.getLogger(__name__)

Model = TypeVar("Model", bound=Settings)


class _Problem(NamedTuple):
    cause: str
    remedy: str


def check_wiring(dataflow: Dataflow) -> None:
    """Raise InputError for a wire that does not fit, a missing input, a script that never starts, or a bad loop."""
    nodes_by_id = {node.id: node for node in (*dataflow.nodes, *dataflow.groups)}
    for node in dataflow.nodes:
        for port in node.sources:
            if problem := _wire_problem(node, port, nodes_by_id):
                raise dataflow.mistake(node, ["inputs", port], problem.cause, problem.remedy)
        if missing := missing_inputs(node):
            raise dataflow.mistake(node, ["inputs"], f"{missing[0]} is not wired", "Add it under `inputs`.")
        _check_script_runs(node)
    feedback_wires(dataflow)  # raises for a loop that cannot be run


def check_commands(dataflow: Dataflow) -> None:
    """Raise InputError if a node's program does not exist. A dynamic node has none, since the user starts it."""
    for node in dataflow.nodes:
        if not node.path or node.path == "dynamic":
            continue
        if not Path(node.path).is_file() and not find_command(node.path):
            raise dataflow.mistake(node, ["path"], f"there is no file or command {node.path}", "Install it.")


def check_groups(dataflow: Dataflow) -> None:
    """Raise InputError unless Dora will carry each wire into and out of the groups that the file has.

    A replay needs no such check, since it lays those wires itself.
    """
    for node, inputs in dataflow.written:
        if node.group and not _suits_its_group(dataflow, node):
            raise dataflow.mistake(node, ["path"], *MIXED)
        for port, wire in inputs.items():
            if problem := _group_wire_problem(dataflow, node, port, source_of(wire)):
                raise dataflow.mistake(node, ["inputs", port], problem.cause, problem.remedy)

    for node, inputs in dataflow.written:
        if not node.group:
            _check_dora_sees_sources(dataflow, node, inputs)
    for group in dataflow.groups:
        _check_dora_sees_sources(dataflow, group, group.inputs)


def check_settings(dataflow: Dataflow) -> None:
    """Raise InputError for a wrong setting. Also make each path absolute, so that the graph can run from any folder."""
    for node in dataflow.nodes:
        if not node.kind:
            continue
        for model in (Shared, node.kind.settings_model()):
            settings = node_settings(dataflow, node, model)
            _make_paths_absolute(dataflow, node, settings)


def check_start(start: tuple[float, float, float], site: Site, source: str, floor: str | None = None) -> None:
    """Raise InputError if a starting pose is off the site's grid, and warn if it is in a wall.

    `source` says where the pose was given. With no `floor`, it may be on any.
    """
    floors = [each for each in site.each_floor() if floor in (None, each.floor)]
    if not all("grid" in each.files for each in floors):
        return
    states = {each.grid.state_at(se2.pose(*start)) for each in floors} - {None}
    if not states:
        remedy = "Give a pose in the map's frame, in metres; `wayfix info` shows the map's extent."
        raise InputError(source, f"it is outside the map {site.root}", remedy)
    if states == {OCCUPIED}:
        log.warning(f"{source} lies on an occupied cell of the map.")


def missing_inputs(node: GraphNode) -> list[str]:
    """Return the inputs that an operator needs and is not given, as they are named to the user."""
    operator = node.operator
    if not operator:
        return []
    wired = {port if port in operator.inputs else ANY_PORT for port in node.sources}
    missing = []
    for port in operator.required():
        if port in wired:
            continue
        if port == ANY_PORT:  # it has no name, so say what it takes: "estimate", or "depth" for a DepthImage
            missing.append(operator.inputs[port].__name__.lower().removesuffix("image"))
        else:
            missing.append(port)
    if operator.needs_one_of and wired.isdisjoint(operator.needs_one_of):
        missing.append(" or ".join(operator.needs_one_of))
    return missing


def missing_layer(needs: Iterable[str], layers: Collection[str]) -> str | None:
    """Return the first of a node's needs that a site's layers do not meet. A need may read "this or that"."""
    for need in needs:
        if not any(layer in layers for layer in need.split(" or ")):
            return need
    return None


def shared_settings(dataflow: Dataflow) -> Shared:
    """Return the settings in the dataflow's own `env`, which every node gets. Raises InputError for a wrong one."""
    document = dataflow.document
    for key in dataflow.env:
        is_environment_variable = key.isupper()
        if not is_environment_variable and key.lower() not in Shared.model_fields:
            remedy = choose_from(key, Shared.model_fields)
            raise InputError(document.path, "unknown key", remedy, document.place(["env", key]))
    settings = pick_settings(dataflow.env, Shared)
    try:
        with chdir(dataflow.folder):  # where the site is, in which a named start is looked up
            return Shared.model_validate(settings)
    except ValidationError as error:
        keys, cause, remedy = explain(error, Shared)
        raise InputError(document.path, cause, remedy, document.place(["env", keys[0]])) from None


def node_settings(dataflow: Dataflow, node: GraphNode, model: type[Model]) -> Model:
    """Return the settings in a node's `env`. Raises InputError, with the line, for a wrong one."""
    try:
        return model.model_validate(pick_settings(node.env, model))
    except ValidationError as error:
        keys, cause, remedy = explain(error, model)
        raise dataflow.mistake(node, ["env", *keys], cause, remedy) from None


def _wire_problem(node: GraphNode, port: str, nodes_by_id: dict[str, GraphNode]) -> _Problem | None:
    """Return what is wrong with the wire to an input: its sender, its output, the input, or the kind of message."""
    sender_id, output = node.sources[port]
    if sender_id not in nodes_by_id:
        return _Problem(f"there is no node '{sender_id}'", choose_from(sender_id, nodes_by_id))
    sender = nodes_by_id[sender_id]
    lists_own_outputs = "operators" not in sender.other_keys  # under Dora's `operators`, each of those lists its own
    if lists_own_outputs and output not in sender.outputs:
        return _Problem(f"{sender_id} lists no output '{output}'", choose_from(output, sender.outputs))
    declared = sender.kind.outputs if sender.kind and output != HEALTH else {}
    if declared and output not in declared:
        return _Problem(f"{sender_id} sends no '{output}'", choose_from(output, declared))

    if not node.operator:
        return None
    taken = node.operator.kind_of(port)
    if taken is None:
        return _Problem("no such input", choose_from(port, node.operator.inputs))
    sent = declared.get(output)
    if sent and not issubclass(sent, taken):
        return _Problem(f"it takes {taken.__name__}, and {sender_id}/{output} is {sent.__name__}", "Rewire it.")
    return None


def _check_script_runs(node: GraphNode) -> None:
    """Raise InputError for an operator's script that Dora would run as a program, and that would then do nothing."""
    if not node.operator or not node.path or node.in_runtime:
        return
    if b"__main__" not in Path(node.path).read_bytes():
        remedy = 'End it with `if __name__ == "__main__": Operator.run()`.'
        raise InputError(node.path, "the script never runs its operator", remedy)


def _suits_its_group(dataflow: Dataflow, node: GraphNode) -> bool:
    first = next(other for other in dataflow.nodes if other.group is node.group)
    return can_share(node.kind) and bool(node.operator) == bool(first.operator)


def _group_wire_problem(dataflow: Dataflow, node: GraphNode, port: str, source: str) -> _Problem | None:
    """Return what is wrong with a source as the file writes it: its name from here, or its way into the group."""
    correct = spelled(node, port, dataflow.nodes)
    if source != correct:
        return _Problem(f"from here {source} has another name", f"Write {correct}.")
    if not node.group:
        return None
    sender_id, _, _ = source.partition("/")
    is_from_member = any(other.id == sender_id and other.group is node.group for other in dataflow.nodes)
    is_group_input = any(source_of(wire) == source for wire in node.group.inputs.values())
    if not is_from_member and not is_group_input:
        return _Problem(f"{source} does not reach the group", f"Add it to the `inputs` of {node.group.id}.")
    return None


def _check_dora_sees_sources(dataflow: Dataflow, node: GraphNode, inputs: dict[str, Any]) -> None:
    """Raise InputError unless each input of a Dora node comes from a Dora node, or from an output of a group."""
    groups = {group.id: group for group in dataflow.groups}
    ungrouped_ids = {other.id for other in dataflow.nodes if not other.group}
    known_ids = groups.keys() | ungrouped_ids | {"dora"}  # timers come from `dora`
    for port, wire in inputs.items():
        sender_id, _, output = source_of(wire).partition("/")
        if sender_id not in known_ids:
            remedy = choose_from(sender_id, known_ids)
            raise dataflow.mistake(node, ["inputs", port], f"there is no node '{sender_id}'", remedy)
        if sender_id in groups and output not in groups[sender_id].outputs:
            remedy = f"Add it to the `outputs` of {sender_id}."
            raise dataflow.mistake(node, ["inputs", port], f"{output} does not leave its group", remedy)


def _make_paths_absolute(dataflow: Dataflow, node: GraphNode, settings: Settings) -> None:
    """Rewrite the paths in a node's `env`. One from a flag starts at the working folder, and others at the file's."""
    for key in node.env:
        name = key.lower()
        if name not in type(settings).model_fields:
            continue
        value = getattr(settings, name)
        if isinstance(value, Path):
            folder = Path.cwd() if key in node.origins else dataflow.folder
            node.env[key] = pack_setting(folder / value)

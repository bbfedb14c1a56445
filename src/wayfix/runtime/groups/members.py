"""The members of a group, each with the place that it would have as a node of its own."""

import os
import sys
from pathlib import Path

from pydantic import Field

from wayfix.core.errors import InputError
from wayfix.core.files.documents import read_document
from wayfix.core.settings import Settings
from wayfix.runtime.drivers.driver import Driver
from wayfix.runtime.health import NodeHealth
from wayfix.runtime.node import Node
from wayfix.runtime.operators.operator import Operator
from wayfix.runtime.placement import HEALTH, LOCKSTEP, Placement, source_of
from wayfix.runtime.scripts import import_script as import_script

# The group's own keys under `env`. Its members see the others.
OPERATORS = "operators"
SINKS_IN_THREADS = "sinks_in_threads"
OWN_KEYS = OPERATORS, SINKS_IN_THREADS, LOCKSTEP

MIXED = "a group holds either operators or drivers", "Give it a node of its own."


class MemberKeys(Settings):
    id: str = Field(pattern=r"^[\w.-]+$")
    path: str
    inputs: dict[str, str] | None = None
    outputs: list[str] | None = None
    env: dict[str, bool | int | float | str | None] | None = None


class GroupKeys(Settings):
    nodes: list[MemberKeys] = Field(min_length=1)


def make_members(group: Placement, text: str) -> list[Node]:
    """Return the members that a group's `operators` lists, set up and opened."""
    document = read_document(Path(f"{group.node_id}.env.{OPERATORS}"), f"nodes:\n{text}")
    members = document.parse(GroupKeys).nodes
    made = [_make(member, _placement_of(member, members, group)) for member in members]
    for member, node in zip(members, made, strict=True):
        if isinstance(node, Driver) != isinstance(made[0], Driver):
            raise InputError(member.path, *MIXED)
    return made


def can_share(kind: object) -> bool:
    """Return whether a node's class can share a process: an operator with other operators, a driver with drivers."""
    if not isinstance(kind, type):
        return False
    return issubclass(kind, Driver) or (issubclass(kind, Operator) and not kind.brings_sensors)


def _make(member: MemberKeys, placement: Placement) -> Node:
    NodeHealth(member.id, f"{member.id}: ").begin_work()  # so that a mistake in its script is put down to it

    # It gets the environment and the import path that it would have as a script that Dora runs.
    os.environ.update({key: str(value) for key, value in (member.env or {}).items() if key.isupper()})
    sys.path.append(str(Path(member.path).absolute().parent))

    kind = getattr(import_script(Path(member.path)), "Operator", None)
    if not (kind and can_share(kind)):
        raise InputError(member.path, *MIXED)
    node: Node = kind(placement)
    return node


def _placement_of(member: MemberKeys, members: list[MemberKeys], group: Placement) -> Placement:
    inner_sources = [source for other in members for source in (other.inputs or {}).values()]
    heard = _outputs_of(member, [*inner_sources, *group.outputs])
    shared_env = {key: value for key, value in group.env.items() if key not in OWN_KEYS}
    return Placement(
        node_id=member.id,
        env=shared_env | (member.env or {}),
        inputs=_inputs_of(member, members, group),
        outputs=heard,
        restarts=group.restarts,
        beats=HEALTH in heard,
        dataflow_id=group.dataflow_id,
        inspected=_outputs_of(member, list(group.inspected)),
        in_group=True,
    )


def _inputs_of(member: MemberKeys, members: list[MemberKeys], group: Placement) -> dict[str, object]:
    """Return a member's wires. One that comes from outside has the options of the group's input that carries it."""
    outer_wires = {source_of(wire): wire for wire in group.inputs.values()}
    member_ids = {other.id for other in members}
    inputs = {}
    for port, source in (member.inputs or {}).items():
        if source not in outer_wires and source.partition("/")[0] not in member_ids:
            remedy = f"Add it to the `inputs` of {group.node_id}."
            raise InputError("the dataflow", f"{source} does not reach the group", remedy, f"{member.id}.inputs.{port}")
        inputs[port] = outer_wires.get(source, source)
    return inputs


def _outputs_of(member: MemberKeys, sources: list[str]) -> frozenset[str]:
    """Return the member's outputs among these, which are written as `id/output`."""
    prefix = f"{member.id}/"
    return frozenset(source.removeprefix(prefix) for source in sources if source.startswith(prefix))

"""The operators of a group, each with the place that it would have as a node of its own."""

import importlib.util
import os
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import Field

from wayfix.core.errors import InputError
from wayfix.core.files.documents import read_document
from wayfix.core.settings import Settings
from wayfix.runtime.dora.health import Health
from wayfix.runtime.dora.placement import HEALTH, Placement, source_of
from wayfix.runtime.operators.operator import Operator

OPERATORS = "operators"  # the group's one setting


class MemberKeys(Settings):
    id: str = Field(pattern=r"^[\w.-]+$")
    path: str
    inputs: dict[str, str] | None = None
    outputs: list[str] | None = None
    env: dict[str, bool | int | float | str | None] | None = None


class GroupKeys(Settings):
    nodes: list[MemberKeys] = Field(min_length=1)


@dataclass(eq=False)
class Member:
    id: str
    operator: Operator
    sources: dict[str, str]
    inbox: list[dict[str, Any]] = field(default_factory=list)
    ticked: float = 0.0


def make_members(group: Placement, text: str) -> list[Member]:
    """Set up and opened, in the order that they are listed in."""
    blocks = read_document(Path(f"{group.node_id}.env.{OPERATORS}"), f"nodes:\n{text}").parse(GroupKeys).nodes
    outer = {source_of(wire): wire for wire in group.inputs.values()}
    heard = [wire.partition("/") for b in blocks for wire in (*(b.inputs or {}).values(), *group.outputs)]
    shared = {key: value for key, value in group.env.items() if key not in (OPERATORS, "lockstep")}
    members = []
    for block in blocks:
        health, sources, env = Health(block.id), block.inputs or {}, block.env or {}
        health.label = f"{block.id}: "
        health.listen()
        for port, source in sources.items():
            if source not in outer and all(source.partition("/")[0] != other.id for other in blocks):
                cause, place = f"{source} does not reach the group", f"{block.id}.inputs.{port}"
                raise InputError("the dataflow", cause, f"Add it to the `inputs` of {group.node_id}.", place)
        os.environ.update({key: str(value) for key, value in env.items() if key.isupper()})
        sys.path.append(str(Path(block.path).absolute().parent))  # as for a script that is run
        kind = getattr(import_script(Path(block.path)), "Operator", None)
        if not can_share(kind):
            raise InputError(block.path, "only an operator can be in a group", "Give it a node of its own.")
        inputs = {port: outer.get(source, source) for port, source in sources.items()}
        outputs = frozenset(output for sender, _, output in heard if sender == block.id)
        assert kind
        operator = kind(Placement(block.id, shared | env, inputs, outputs, group.restarts, HEALTH in outputs))
        operator._health.label, operator._serving = health.label, True
        members.append(Member(block.id, operator, sources))
    return members


def can_share(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, Operator) and not kind.brings_sensors


def import_script(script: Path) -> ModuleType:
    name = f"_wayfix_script_{len(sys.modules)}"
    spec = importlib.util.spec_from_file_location(name, script)
    if not (spec and spec.loader):
        raise InputError(script, "it is not a Python script", "Correct the path.")
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(script.parent))
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(script, f"importing it failed ({type(error).__name__}: {error})", "Correct it.") from None
    finally:
        sys.path.remove(str(script.parent))
    return module

"""A node's place in the dataflow: its id, its wires and the settings under `env`."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import Field, ValidationError, field_validator

from wayfix.core.errors import InputError
from wayfix.core.files.documents import Loader
from wayfix.core.robot import Robot
from wayfix.core.settings import PoseSetting, Settings, explain

ANY_PORT = "*"
HINT, RESET, HEALTH = "hint", "reset", "health"
BACK_EDGES = HINT, RESET  # the inputs that may run against the flow, and be left unwired
Model = TypeVar("Model", bound=Settings)


class Shared(Settings):
    """Settings that every node sees, given once under the dataflow's own `env`."""

    map: Path | None = None
    """A ROS map's YAML file, or a site folder."""
    robot: Robot | Path | None = None
    """The robot file."""
    start: PoseSetting | None = None
    """X,Y,YAW of the base on the map. With none, the robot is searched for."""
    start_sigma: PoseSetting = (0.2, 0.2, 0.1)
    """How far off `start` may be."""
    seed: int = Field(0, ge=0)
    """Seeds every random generator."""

    @field_validator("start")
    @classmethod
    def _in_radians(cls, start: tuple[float, float, float] | None) -> tuple[float, float, float] | None:
        if start and abs(start[2]) > 6.3:
            raise ValueError("the heading is in radians, not degrees")
        return start


def shared_from_flags(**values: Any) -> Shared:
    try:
        return Shared.model_validate(values)
    except ValidationError as error:
        keys, cause, remedy = explain(error, Shared)
        raise InputError(f"--{keys[0]}", cause, remedy) from None


class LockstepRole(Settings):
    """What `wayfix replay` adds to each node's `env`."""

    inputs: tuple[str, ...] = ()
    """The inputs that come from nodes in step."""
    resent: tuple[str, ...] = ()
    """The source's outputs that go through shared memory."""


@dataclass(frozen=True)
class Placement:
    node_id: str
    env: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, Any] = field(default_factory=dict)
    outputs: frozenset[str] = frozenset()
    """Those that some node listens to."""
    restarts: int = 0
    beats: bool = False
    """Whether it lists the output `health`."""
    dataflow_id: str = ""

    @classmethod
    def from_dora(cls) -> "Placement":
        """Read what Dora hands to each process it starts, be it a `path:` node or an `operator:`."""
        if "DORA_NODE_CONFIG" not in os.environ:
            raise InputError("this node", "it was not started by Dora", "Use `dora start` or `wayfix replay`.")
        config = yaml.load(os.environ["DORA_NODE_CONFIG"], _TaggedLoader)
        node_id, descriptor = config["node_id"], config["dataflow_descriptor"]
        wires = {node["id"]: (node.get("operator") or node).get("inputs") or {} for node in descriptor["nodes"]}
        heard = [source_of(wire).split("/", 1) for inputs in wires.values() for wire in inputs.values()]
        own = next(node for node in descriptor["nodes"] if node["id"] == node_id)
        if own.get("operator"):  # Dora puts the operator's id before each of its outputs
            heard = [[source[0], source[-1].rpartition("/")[2]] for source in heard]
        return cls(
            node_id,
            dict(descriptor.get("env") or {}) | (own.get("env") or {}),
            wires[node_id],
            frozenset(source[-1] for source in heard if source[0] == node_id),
            int(config.get("restart_count") or 0),
            any(output.rpartition("/")[2] == HEALTH for output in config["run_config"]["outputs"]),
            str(config.get("dataflow_id", "")),
        )

    @property
    def lockstep(self) -> LockstepRole | None:
        return LockstepRole.model_validate_json(self.env["lockstep"]) if "lockstep" in self.env else None

    def read(self, model: type[Model]) -> Model:
        try:
            return model.model_validate(pick_settings(self.env, model))
        except ValidationError as error:
            keys, cause, remedy = explain(error, model)
            raise InputError("the dataflow", cause, remedy, ".".join(map(str, [self.node_id, *keys]))) from None


def source_of(wire: Any) -> str:
    """'node/output', from either way of writing an input."""
    return str(wire.get("source") if isinstance(wire, dict) else wire)


def pick_settings(env: Mapping[str, Any], model: type[Settings]) -> dict[str, Any]:
    """The part of an `env` that is meant for a model, misspellings included.

    A name in capitals that resembles no setting is an ordinary environment variable.
    """
    picked = {}
    for key, value in env.items():
        name = str(key).lower()
        stray = model is not Shared and name not in Shared.model_fields and name != "lockstep"
        if stray and str(key).isupper():
            stray = bool(get_close_matches(name, model.model_fields, cutoff=0.85))
        if (stray or name in model.model_fields) and value not in ("", None):
            picked[name] = _unpack(value)
    return picked


def pack_setting(value: Any) -> Any:
    """A value as it survives Dora, which takes only scalars, expands $ and reads "007" as 7."""
    if isinstance(value, Path):
        value = str(value)
    if isinstance(value, bool | int | float):
        return value
    plain = isinstance(value, str) and "$" not in value and (value[:1] == "/" or value[:1].isalpha())
    if plain and value.lower() not in ("true", "false", "nan", "inf", "infinity"):
        return value
    return json.dumps(value, ensure_ascii=False).replace("$", "\\u0024")


def _unpack(value: Any) -> Any:
    if isinstance(value, str) and value[:1] in '"[{':
        try:
            return json.loads(value)
        except ValueError:
            pass
    return value


class _TaggedLoader(Loader):  # type: ignore[misc, valid-type]
    """Dora tags its enumerations, none of which matter here."""


_TaggedLoader.add_multi_constructor("!", lambda *_: None)

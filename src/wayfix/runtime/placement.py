"""A node's place in the dataflow: its id, its wires and the settings under `env`."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import yaml
from pydantic import Field, ValidationError, field_validator, model_validator

from wayfix.core import se2
from wayfix.core.errors import InputError
from wayfix.core.files.documents import Loader
from wayfix.core.messages import Reset
from wayfix.core.robot import Robot
from wayfix.core.settings import PoseSetting, Settings, explain

CONFIG_VARIABLE = "DORA_NODE_CONFIG"  # in which Dora tells each process about the dataflow
FOLDER_VARIABLE = "WAYFIX_FOLDER"  # the robot's folder, in a packed dataflow that lies elsewhere
LOCKSTEP = "lockstep"  # the key of `env` that a replay adds

UNLESS_LAYER = "unless_layer"

ANY_PORT = "*"
HINT = "hint"
RESET = "reset"
HEALTH = "health"
BACK_EDGES = HINT, RESET  # the inputs that are expected to run against the flow, and may be left unwired

LARGEST_HEADING = 6.3  # rad, a little over a full turn; more is taken to be degrees
MISSPELLING_LIKENESS = 0.85  # of two names, by difflib's ratio

Model = TypeVar("Model", bound=Settings)


class Shared(Settings):
    """Settings that every node sees, given once under the dataflow's own `env`."""

    map: Path | None = None
    """A ROS map's YAML file, or a site folder."""
    robot: Robot | Path | None = None
    """The robot file."""
    start: PoseSetting | None = None
    """X,Y,YAW of the base on the map, or a pose's name in the site's marks. With none, the robot is searched for."""
    floor: str | None = None
    """The floor that it starts on, on a site that has floors. With none, that is searched for too."""
    start_sigma: PoseSetting = (0.2, 0.2, 0.1)
    """How far off `start` may be."""
    seed: int = Field(0, ge=0)
    """Seeds every random generator."""
    unless_layer: str | None = None
    """For one node's own `env`: it stays idle on a site that has this layer, such as `keyframes`."""

    @model_validator(mode="before")
    @classmethod
    def _with_named_start(cls, data: Any) -> Any:
        """Put a named pose's numbers and floor in the place of its name. A floor's name may be written as a number."""
        if not isinstance(data, dict):
            return data
        data = {key: str(value) if key == "floor" and value is not None else value for key, value in data.items()}
        if data.get("map") and is_name(data.get("start")):
            from wayfix.site.layers import Site  # most nodes can do without what this imports

            pose, floor = Site(Path(data["map"])).named_pose(data["start"], "start", data.get("floor"))
            data |= {"start": pose, "floor": floor or None}
        return data

    @field_validator("unless_layer")
    @classmethod
    def _is_a_layer(cls, name: str | None) -> str | None:
        if not name:
            return None
        from wayfix.site.layers import LAYER_FILES  # most nodes can do without what this imports

        if name not in LAYER_FILES:
            raise ValueError(f"the layers are {', '.join(LAYER_FILES)}")
        return name

    @field_validator("start")
    @classmethod
    def _in_radians(cls, start: tuple[float, float, float] | None) -> tuple[float, float, float] | None:
        if start and abs(start[2]) > LARGEST_HEADING:
            raise ValueError("the heading is in radians, not degrees")
        return start

    def start_as_reset(self) -> Reset | None:
        """Return the start pose and floor as a recording holds them, or None if neither is given."""
        if not (self.start or self.floor):
            return None
        pose = se2.pose(*self.start or ())
        covariance = np.diag(self.start_sigma) ** 2
        return Reset(0, pose, covariance, not self.start, self.floor or "", why="the dataflow's start", is_start=True)


def is_name(pose: object) -> bool:
    """Return whether a pose was given by its name, and not as numbers, be they right or wrong."""
    return isinstance(pose, str) and not re.fullmatch(r"(?i)(nan|inf|[-+\d\s.,;e()\[\]])*", pose)


def shared_from_flags(**values: Any) -> Shared:
    """Check shared settings that were given on the command line. A mistake names its flag."""
    try:
        return Shared.model_validate(values)
    except ValidationError as error:
        keys, cause, remedy = explain(error, Shared)
        raise InputError(f"--{keys[0]}", cause, remedy) from None


class LockstepRole(Settings):
    """What a replay adds to each node's `env`. A node that has one runs in recorded time."""

    inputs: tuple[str, ...] = ()
    """The inputs that come from nodes in step."""
    delayed: tuple[str, ...] = ()
    """The inputs that close a loop. They are delayed as a hint is."""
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
    inspected: frozenset[str] = frozenset()
    """The outputs that `dora topic` may ask for: all that it lists, if the dataflow has inspection switched on."""
    in_group: bool = False
    """Whether it shares a Dora node, and so a log, with others."""

    @classmethod
    def from_dora(cls) -> "Placement":
        """Read what Dora hands to each process it starts, be it a `path:` node or an `operator:`."""
        if CONFIG_VARIABLE not in os.environ:
            raise InputError("this node", "it was not started by Dora", "Use `wayfix run` or `wayfix replay`.")
        config = yaml.load(os.environ[CONFIG_VARIABLE], _TaggedLoader)
        dataflow = config["dataflow_descriptor"]
        node = next(node for node in dataflow["nodes"] if node["id"] == config["node_id"])
        listed = frozenset(_own_name(node, output) for output in config["run_config"]["outputs"])
        can_be_inspected = (dataflow.get("debug") or {}).get("enable_debug_inspection")
        return cls(
            node_id=node["id"],
            env=dict(dataflow.get("env") or {}) | (node.get("env") or {}),
            inputs=_inputs_of(node),
            outputs=_heard_outputs(node, dataflow["nodes"]),
            restarts=int(config.get("restart_count") or 0),
            beats=HEALTH in listed,
            dataflow_id=str(config.get("dataflow_id", "")),
            inspected=listed if can_be_inspected else frozenset(),
        )

    @property
    def published(self) -> frozenset[str]:
        """The outputs that are worth sending on the robot."""
        return self.outputs | self.inspected

    @property
    def lockstep(self) -> LockstepRole | None:
        return LockstepRole.model_validate_json(self.env[LOCKSTEP]) if LOCKSTEP in self.env else None

    def enter_folder(self) -> None:
        """Go to the robot's folder, if Dora has started this process elsewhere."""
        if folder := _unpack_setting(self.env.get(FOLDER_VARIABLE)):
            try:
                os.chdir(folder)
            except OSError as error:
                cause = f"the robot's folder cannot be entered ({error.strerror})"
                raise InputError(folder, cause, "Run `wayfix pack` again.") from None

    def read(self, model: type[Model]) -> Model:
        """Return the settings of this model that `env` gives."""
        try:
            return model.model_validate(pick_settings(self.env, model))
        except ValidationError as error:
            keys, cause, remedy = explain(error, model)
            place = ".".join(map(str, [self.node_id, *keys]))
            raise InputError("the dataflow", cause, remedy, place) from None


def _inputs_of(node: dict[str, Any]) -> dict[str, Any]:
    ports = node.get("operator") or node
    return ports.get("inputs") or {}


def _heard_outputs(node: dict[str, Any], nodes: list[dict[str, Any]]) -> frozenset[str]:
    heard = set()
    for listener in nodes:
        for wire in _inputs_of(listener).values():
            sender, _, output = source_of(wire).partition("/")
            if sender == node["id"]:
                heard.add(_own_name(node, output))
    return frozenset(heard)


def _own_name(node: dict[str, Any], output: str) -> str:
    """Return an output's name as the script knows it. Under `operator:`, Dora puts an id before it."""
    return output.rpartition("/")[2] if node.get("operator") else output


def source_of(wire: Any) -> str:
    """Return `node/output`, from either way of writing an input."""
    return str(wire.get("source") if isinstance(wire, dict) else wire)


def is_timer(wire: Any) -> bool:
    """Return whether an input is fed by Dora itself."""
    return source_of(wire).startswith("dora/")


def pick_settings(env: Mapping[str, Any], model: type[Settings]) -> dict[str, Any]:
    """Return the part of an `env` that is meant for a model, misspellings included, so that they are refused."""
    return {
        str(key).lower(): _unpack_setting(value)
        for key, value in env.items()
        if _is_meant_for(model, str(key)) and value not in ("", None)
    }


def _is_meant_for(model: type[Settings], key: str) -> bool:
    name = key.lower()
    if name in model.model_fields:
        return True
    if model is Shared or name in Shared.model_fields or name == LOCKSTEP:
        return False
    if key.isupper():  # it is an ordinary environment variable, unless it resembles a setting
        return bool(get_close_matches(name, model.model_fields, cutoff=MISSPELLING_LIKENESS))
    return True


def pack_setting(value: Any) -> Any:
    """Return a value in a form that survives Dora, which takes only scalars, expands $ and reads "007" as 7."""
    if isinstance(value, Path):
        value = str(value)
    if isinstance(value, bool | int | float) or _is_plain_text(value):
        return value
    return json.dumps(value, ensure_ascii=False).replace("$", "\\u0024")


def _is_plain_text(value: Any) -> bool:
    if not isinstance(value, str) or "$" in value:
        return False
    if value.lower() in ("true", "false", "nan", "inf", "infinity"):
        return False
    return value.startswith("/") or value[:1].isalpha()


def _unpack_setting(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(('"', "[", "{")):
        try:
            return json.loads(value)
        except ValueError:
            pass
    return value


class _TaggedLoader(Loader):  # type: ignore[misc, valid-type]
    """Dora tags its enumerations, none of which matter here."""


_TaggedLoader.add_multi_constructor("!", lambda *_: None)

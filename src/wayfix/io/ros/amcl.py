"""AMCL's parameters, from Nav2's own file and from `-p`."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, cast

import yaml
from pydantic import Field, ValidationError

from wayfix.core import se2
from wayfix.core.errors import InputError
from wayfix.core.files.documents import Document, Loader, read_document
from wayfix.core.files.text import read_text
from wayfix.core.settings import Settings, explain
from wayfix.io.ros.names import Names

log = logging.getLogger(__name__)

SECTION = "ros__parameters"
Given = Iterator[tuple[str, Any, str]]  # a parameter's name, its value, and where it stands


class Parameters(Settings):
    """Those that are of use, with AMCL's defaults. The last four are wayfix's own."""

    global_frame_id: str = Field("map", min_length=1)
    odom_frame_id: str = Field("odom", min_length=1)
    base_frame_id: str = Field("base_footprint", min_length=1)
    scan_topic: str = "scan"
    map_topic: str = "map"
    first_map_only: bool = False
    set_initial_pose: bool = False
    x: float = Field(0.0, alias="initial_pose.x")
    y: float = Field(0.0, alias="initial_pose.y")
    yaw: float = Field(0.0, alias="initial_pose.yaw")
    tf_broadcast: bool = True
    transform_tolerance: float = Field(1.0, ge=0)
    laser_min_range: float = -1.0
    laser_max_range: float = 100.0
    robot_model_type: str = "nav2_amcl::DifferentialMotionModel"
    use_sim_time: bool = False
    tf_while_lost: bool | None = None
    scan_timeout: float | None = Field(None, gt=0)
    imu_topic: str | None = None
    cloud_odometry: bool = False

    @property
    def start(self) -> tuple[float, float, float] | None:
        return (self.x, self.y, float(se2.wrap(self.yaw))) if self.set_initial_pose else None


def read_parameters(flags: Sequence[tuple[str, ...]], names: Names) -> Parameters:
    """What comes later overrides what came before."""
    values = {}
    places = {}
    for flag, *words in flags:
        reader = {"--params-file": _in_file, "--param": _in_flag}.get(flag)
        for name, value, place in reader(words[0], names) if reader else ():
            if isinstance(value, str):  # which Nav2's launch files fill in
                value = value.replace("<robot_namespace>", names.namespace.rstrip("/"))
            values[name] = value
            places[name] = place
    known = {field.alias or name for name, field in Parameters.model_fields.items()}
    if needless := sorted(values.keys() - known):
        log.info(f"wayfix does not need these parameters: {', '.join(needless)}.")
    try:
        parameters = Parameters.model_validate({name: values[name] for name in values.keys() & known})
    except ValidationError as error:
        keys, cause, remedy = explain(error, Parameters)
        raise InputError(places[str(keys[0])], cause, remedy) from None
    if 0 < parameters.laser_max_range <= parameters.laser_min_range:
        raise InputError(places["laser_min_range"], "it is not below laser_max_range", "Correct one of them.")
    return parameters


def _in_flag(text: str, names: Names) -> Given:
    if not (match := re.fullmatch(r"(?:(\w+):(?!=))?([^:]+):=(.*)", text)):
        raise InputError(f"-p {text}", "this is not a parameter", "Write it as in -p use_sim_time:=true.")
    if match[1] in (None, names.node):
        yield match[2], match[3].strip("'\""), f"-p {text}"


def _in_file(path: str, names: Names) -> Given:
    document = _read(Path(path))
    leaves = [(keys, keys.index(SECTION), value) for keys, value in _leaves(document) if SECTION in keys[:-1]]
    ours = [(keys, at, value) for keys, at, value in leaves if _is_for("/".join(keys[:at]), names)]
    if not leaves:
        raise InputError(path, f"it has no {SECTION}", "Name Nav2's parameter file.")
    if not ours:
        log.warning(f"{path} has no section for {names.full}: AMCL's defaults are used.")
    for keys, at, value in sorted(ours, key=lambda leaf: leaf[0][0].strip("/") != "**"):
        yield ".".join(keys[at + 1 :]), value, f"{path}, {document.place(keys)}"


def _read(path: Path) -> Document:
    """ROS lets a key be given twice, and many a parameter file does that."""
    try:
        return read_document(path)
    except InputError as error:
        if "given twice" not in error.cause:
            raise
        text = read_text(path)
        try:
            return Document(path, yaml.load(text, Loader), cast(yaml.Node, yaml.compose(text, Loader)), text)
        except (yaml.YAMLError, ValueError):
            raise error from None


def _leaves(document: Document) -> Iterator[tuple[list[str], Any]]:
    pending: list[tuple[list[str], Any]] = [([], document.data)]
    seen = 0
    while pending:
        keys, value = pending.pop()
        if not isinstance(value, dict):
            yield keys, value
        elif (seen := seen + 1) > 10_000 or len(keys) > 32:
            raise InputError(document.path, "it has too many sections", "Check its nesting and aliases.")
        else:
            pending += [([*keys, str(key)], inner) for key, inner in reversed(value.items())]


def _is_for(section: str, names: Names) -> bool:
    """A bare `amcl` fits in any namespace, as Nav2's launch files put the whole file under that."""
    wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
    pattern = "".join(wildcards.get(part, re.escape(f"/{part}")) for part in section.split("/") if part)
    return section in (names.node, "amcl") or bool(re.fullmatch(pattern, names.full))

"""Everything about a replay that is decided, and checked, before any node starts."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wayfix.core.errors import InputError
from wayfix.core.installation import BUNDLE, bundled_scripts
from wayfix.core.messages import (
    BeaconReading,
    Estimate,
    GnssFix,
    Imu,
    Message,
    Odometry,
    OverheadImage,
    PointCloud,
    Scan,
    Sightings,
    StereoImage,
)
from wayfix.core.robot import Robot, read_robot
from wayfix.io.recordings.recording import Part, Stream, Survey
from wayfix.runtime.dora.placement import Placement, Shared, pack_setting, shared_from_flags
from wayfix.runtime.operators.arbiter import Arbiter
from wayfix.sensors.cameras.calibration import read_rigs
from wayfix.site.layers import Site
from wayfix.tools.dataflow.checks import check_settings, check_start, check_wiring, shared_settings
from wayfix.tools.dataflow.graph import Dataflow, GraphNode, find_command
from wayfix.tools.dataflow.pruning import bypass, cut_lone_votes, prune
from wayfix.tools.replay.rewiring import keep_in_step, pipeline, replace_drivers

log = logging.getLogger(__name__)

LAYER_FOR: dict[type[Message], str] = {
    BeaconReading: "beacons.csv",
    Sightings: "landmarks.csv",
    GnssFix: "geo.yaml",
    OverheadImage: "cameras.yaml",
}
TELLS_THE_WAY = {Odometry, Scan, PointCloud, StereoImage}


@dataclass(frozen=True)
class Options:
    map: Path | None = None
    start: str | None = None
    reference: Path | None = None
    dataflow: Path | None = None
    robot: Path | None = None
    swap: list[str] = field(default_factory=list)
    without: list[str] = field(default_factory=list)
    set: list[str] = field(default_factory=list)
    speed: float | None = None
    seed: int | None = None
    attach: list[str] = field(default_factory=list)
    """Bundled sinks to add."""


@dataclass(frozen=True)
class Feed:
    """What stands in for the drivers."""

    name: str
    script: str
    settings: dict[str, Any]
    survey: Survey
    robot: Robot
    parts: list[Part] = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    dataflow: Dataflow
    site: Site | None
    left_out: dict[str, str]
    seed: int
    played: list[str] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)
    """The recording's parts and streams that are not played, and why."""


def make_plan(feed: Feed, options: Options) -> Plan:
    dataflow = _swapped(options)
    check_wiring(dataflow)
    source = GraphNode(feed.script, str(bundled_scripts()[feed.script]))
    source.env = {key: pack_setting(value) for key, value in feed.settings.items() if value is not None}
    source.env["speed"] = _speed(options.speed)
    streams = _leave_out(dataflow, feed.survey.streams, options.without)
    if options.map and {stream.kind for stream in streams} & (TELLS_THE_WAY | {Imu}) == {Imu}:
        log.info("The gyro is not played: by itself it would have the robot stand in one place.")
        streams = [stream for stream in streams if stream.kind is not Imu]
    replace_drivers(dataflow, source, streams)
    for name in options.attach:
        dataflow.attach(name, [source] if name == "recorder" else dataflow.nodes)
    for setting in options.set:
        target, value = _split(setting, "=", "--set", "ID.KEY=VALUE")
        dataflow.set(*_split(target, ".", "--set", "ID.KEY=VALUE"), value)
    check_settings(dataflow)

    heard = {output for _, _, output in dataflow.listeners(source)}
    shared, site = _share(dataflow, feed, options, [stream for stream in streams if stream.name in heard])
    left_out = prune(dataflow, site.files if site else ())
    cut_lone_votes(dataflow)
    if site and not _localizers(dataflow) and _is_unintended(feed, options, site):
        raise _nothing_to_localize_with(feed, site, left_out)
    _direct_results(dataflow, feed)
    used = {output for _, _, output in dataflow.listeners(source)}
    for stream in (stream for stream in streams if stream.name not in used and not options.without):
        if stream.name not in heard:
            log.warning(f"The dataflow has no input for the stream {stream.name}, which is not played.")
    for node in dataflow.nodes:
        for layer in " or ".join(node.kind.layers).split(" or ") if node.kind else ():
            if site and layer in site.files:
                getattr(site, layer)
        if node.id in options.attach and node.kind:
            node.kind.inspect(Placement(node.id, dataflow.env | node.env))
        if node.path and not Path(node.path).is_file() and not find_command(node.path):
            raise dataflow.mistake(node, ["path"], f"there is no file or command {node.path}", "Install it.")
    pipeline(dataflow)
    for node_id in keep_in_step(dataflow, source):
        log.warning(f"{node_id} does not keep step with a replay: it may drop messages, and its results may vary.")
    unused = {part.name: part.why for part in feed.parts if not part.used}
    unused |= {stream.name: "no node that is left takes it" for stream in streams if stream.name not in used}
    return Plan(dataflow, site, left_out, shared.seed, [s.name for s in streams if s.name in used], unused)


def _swapped(options: Options) -> Dataflow:
    dataflow = Dataflow(options.dataflow or BUNDLE / "dataflow.yml")
    for swap in options.swap:
        dataflow.swap(*_split(swap, "=", "--swap", "OLD=NEW"))
    return dataflow


def _localizers(dataflow: Dataflow) -> list[GraphNode]:
    """A node that is not ours is taken for one by its output's name."""
    return [
        node
        for node in dataflow.nodes
        if (Estimate in node.kind.outputs.values() if node.kind else "estimate" in node.outputs)
        and not (node.kind and issubclass(node.kind, Arbiter))
    ]


def _is_unintended(feed: Feed, options: Options, site: Site) -> bool:
    """Whether the dataflow has localizers, and --without is not why none is left."""
    whole = _swapped(options)
    named = {whole.node(name, "") for name in options.without if all(s.name != name for s in feed.survey.streams)}
    if not _localizers(whole) or named & set(_localizers(whole)):
        return False
    replace_drivers(whole, GraphNode(feed.script, str(bundled_scripts()[feed.script])), feed.survey.streams)
    prune(whole, site.files)
    return not _localizers(whole)


def _nothing_to_localize_with(feed: Feed, site: Site, left_out: dict[str, str]) -> InputError:
    seen = [f"{part.name} ({part.why})" for part in feed.parts] or [stream.name for stream in feed.survey.streams]
    kinds = {stream.kind for stream in feed.survey.streams}
    remedy = "A grid needs a laser; `wayfix info` says more of each topic."
    if layers := [name for kind, name in LAYER_FOR.items() if kind in kinds]:
        remedy = f"Give --map a site folder with {' or '.join(layers)}."
    elif PointCloud in kinds and "grid" in site.files and "laser" in left_out:
        remedy = "This dataflow's `laser` takes no clouds: use the script that `wayfix init` gives now."
    cause = f"nothing in it can localize on the {' and '.join(site.files)} of {site.path}. It has {', '.join(seen)}"
    return InputError(feed.name, cause, f"{remedy} For odometry alone, leave out --map.")


def _split(text: str, separator: str, flag: str, form: str) -> tuple[str, str]:
    left, _, right = text.partition(separator)
    if not (left.strip() and right.strip()):
        raise InputError(f"{flag} {text}", "it is not of the right form", f"Write {flag} {form}.")
    return left.strip(), right.strip()


def parse_topics(choices: list[str]) -> dict[str, str]:
    return dict(_split(choice, "=", "--topic", "ROLE=TOPIC") for choice in choices)


def _speed(speed: float | None) -> float:
    if speed is not None and not 0 < speed < float("inf"):
        raise InputError(f"--speed {speed:g}", "it must be above 0", "Leave it out for full speed.")
    return speed or 0.0


def _leave_out(dataflow: Dataflow, streams: list[Stream], names: list[str]) -> list[Stream]:
    """A name is a node's id or a stream's."""
    for name in dict.fromkeys(names):
        if any(node.id == name for node in dataflow.nodes) or all(stream.name != name for stream in streams):
            node = dataflow.node(name, f"--without {name}")
            bypass(dataflow, node, {port: port for port in node.operator.refines} if node.operator else {})
    return [stream for stream in streams if stream.name not in names]


def _share(dataflow: Dataflow, feed: Feed, options: Options, played: list[Stream]) -> tuple[Shared, Site | None]:
    """Replace the robot's map, start pose and mounts by the replay's."""
    own = shared_settings(dataflow)
    site = Site(options.map.absolute()) if options.map else None
    values: dict[str, Any] = {
        "map": site and site.path,
        "robot": _robot(dataflow, own, feed, options, played),
        "start": options.start,
    }
    values |= {"start_sigma": own.start_sigma, "seed": own.seed if options.seed is None else options.seed}
    shared = shared_from_flags(**values)
    if shared.start and site:
        check_start(shared.start, site, f"--start {options.start}")
    dataflow.env = {key: value for key, value in dataflow.env.items() if key.lower() not in Shared.model_fields}
    dataflow.env |= {k: pack_setting(v) for k, v in shared.model_dump(mode="json", exclude_none=True).items()}
    return shared, site


def _robot(dataflow: Dataflow, own: Shared, feed: Feed, options: Options, played: list[Stream]) -> Robot:
    """--robot comes first, then what the recording states, then the robot file of a dataflow that was named."""
    robot = Robot()
    if options.dataflow and own.robot and not options.robot:
        robot = own.robot if isinstance(own.robot, Robot) else read_robot(dataflow.folder / own.robot)
    robot = robot.updated(feed.robot)
    if options.robot:
        robot = robot.updated(given := read_robot(options.robot))
        known = {stream.name for stream in played} | feed.robot.mounts.keys()
        if (unused := list(given.mounts)) and known.isdisjoint(unused):
            log.warning(f"{options.robot}: no stream is named {', '.join(unused)}, so that mount is not used.")
    for stream in played:
        if stream.kind is Scan:
            robot.mount(stream.name)
        elif stream.kind is StereoImage and not stream.calibrated:
            read_rigs(robot.calibration(stream.name))
    return robot


def _direct_results(dataflow: Dataflow, feed: Feed) -> None:
    writers = [node for node in dataflow.nodes if node.path and Path(node.path).name == "results.py"]
    if not writers:
        streams = ", ".join(stream.topic or stream.name for stream in feed.survey.streams)
        kinds = {stream.kind for stream in feed.survey.streams}
        if layers := [name for kind, name in LAYER_FOR.items() if kind in kinds]:
            remedy = f"Give --map a site folder with {' or '.join(layers)}."
            raise InputError(feed.name, f"its streams ({streams}) give no pose without a site", remedy)
        lacks = "" if kinds & TELLS_THE_WAY else "it has no odometry, so "
        remedy = (
            "A pose needs odometry (an Odometry topic, or odom in /tf), a laser or a stereo camera, and a results node."
        )
        raise InputError(feed.name, f"{lacks}with its streams ({streams}) this dataflow writes no pose", remedy)
    for writer in writers:
        writer.env = {key: value for key, value in writer.env.items() if key.lower() != "folder"}
        writer.env["folder"] = pack_setting("." if writer is writers[0] else writer.id)

"""From a robot's dataflow to the graph that runs on recorded data, be it through Dora or in this process."""

import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from wayfix.core.errors import InputError
from wayfix.core.messages import (
    BeaconReading,
    CameraImage,
    DepthImage,
    GnssFix,
    Imu,
    Message,
    Odometry,
    OverheadImage,
    PointCloud,
    Reset,
    Scan,
    Sightings,
    StereoImage,
)
from wayfix.core.robot import Robot, read_robot
from wayfix.graph.cameras import take_depth_from_stereo, wire_cameras
from wayfix.graph.catalogue import SMOOTHER, is_own, remove_second_laser, use_cloud_odometry
from wayfix.graph.checks import check_settings, check_start, check_wiring, shared_settings
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.drivers import replace_drivers
from wayfix.graph.node import GraphNode
from wayfix.graph.options import Options, apply_settings, leave_out, open_and_swap
from wayfix.graph.pruning import cut_lone_votes, prune, remove_standing_by
from wayfix.io.recordings.recording import Part, Stream, Survey
from wayfix.runtime.placement import Shared, pack_setting, shared_from_flags
from wayfix.sensors.cameras.calibration import read_rigs
from wayfix.site.layers import Site

log = logging.getLogger(__name__)

LAYER_FOR: dict[type[Message], str] = {
    BeaconReading: "beacons.csv",
    Sightings: "landmarks.csv",
    CameraImage: "markers.csv",
    GnssFix: "geo.yaml",
    OverheadImage: "cameras.yaml",
}
GIVES_ODOMETRY = {Odometry, Scan, PointCloud, StereoImage, DepthImage}


@dataclass(frozen=True)
class Feed:
    """What stands in for the drivers."""

    name: str
    script: str
    """The bundled script that plays it through Dora."""
    settings: dict[str, Any]
    """That script's."""
    survey: Survey
    robot: Robot
    parts: list[Part] = field(default_factory=list)

    def kinds(self) -> set[type[Message]]:
        return {stream.kind for stream in self.survey.streams}


@dataclass(frozen=True)
class Plan:
    dataflow: Dataflow
    """Its first node is the source."""
    site: Site | None
    left_out: dict[str, str]
    """The nodes that were removed, and why."""
    seed: int
    played: list[str] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)
    """The recording's parts and streams that are not played, and why."""


def plan_graph(
    feed: Feed,
    options: Options,
    source: GraphNode,
    needed: Callable[[Dataflow], Collection[GraphNode]] = lambda _: (),
) -> Plan:
    """Put `source` in place of the drivers, apply the options, and leave out each node that has nothing to work with.

    `needed` picks the nodes that are to stay even if no other listens to them.
    """
    dataflow = open_and_swap(options)
    check_wiring(dataflow)
    dataflow.ungroup()
    kinds = {stream.kind for stream in feed.survey.streams if stream.name not in options.without}
    if PointCloud in kinds:
        use_cloud_odometry(dataflow, has_planar_laser=Scan in kinds)
    if not is_own(options.dataflow):
        _wire_cameras(dataflow, kinds)
    streams = _without_lone_gyro(leave_out(dataflow, feed.survey.streams, options.without), options)
    if not options.map:  # Odometry alone is in no frame that a recorded pose could be in.
        streams = [stream for stream in streams if stream.kind is not Reset]
    if not options.dataflow and sum(stream.kind is Scan for stream in streams) < 2:
        remove_second_laser(dataflow)
    if options.smooth:
        _write_smooth(dataflow)
    replace_drivers(dataflow, source, streams)
    for name in options.attach:
        dataflow.attach(name, [source] if name == "recorder" else dataflow.nodes)
    apply_settings(dataflow, options.set)
    check_settings(dataflow)

    wired = _heard(dataflow, source, streams)
    site = Site(options.map.absolute(), options.floor) if options.map else None
    if options.floor and not site:
        raise InputError(f"--floor {options.floor}", "there is no site for it to be a floor of", "Give --map too.")
    shared = _replace_shared_settings(dataflow, feed, options, site, wired)
    layers = site.layers() if site else set()
    left_out = remove_standing_by(dataflow, layers)
    left_out |= prune(dataflow, layers, needed(dataflow))
    cut_lone_votes(dataflow)
    if site and not _has_localizer(dataflow) and _is_unintended(feed, options, site):
        raise _nothing_to_localize_with(feed, site, left_out)
    _read_layers(dataflow, site)

    played = _heard(dataflow, source, streams)
    unused = {part.name: part.why for part in feed.parts if not part.used}
    unused |= {stream.name: "no node that is left takes it" for stream in streams if stream not in played}
    for stream in streams:
        if stream not in wired and not options.without:
            log.warning(f"The dataflow has no input for the stream {stream.name}, which is not played.")
    return Plan(dataflow, site, left_out, shared.seed, [stream.name for stream in played], unused)


def no_pose_error(feed: Feed) -> InputError:
    """Return the error for a graph in which nothing is left to give a pose."""
    streams = ", ".join(stream.topic or stream.name for stream in feed.survey.streams)
    if remedy := _layers_remedy(feed):
        return InputError(feed.name, f"its streams ({streams}) give no pose without a site", remedy)
    cause = f"with its streams ({streams}) this dataflow writes no pose"
    if not feed.kinds() & GIVES_ODOMETRY:
        cause = f"it has no odometry, so {cause}"
    remedy = (
        "A pose needs odometry (an Odometry topic, or odom in /tf), a laser or a camera with depth, and a results node."
    )
    return InputError(feed.name, cause, remedy)


def _write_smooth(dataflow: Dataflow) -> None:
    smoother = dataflow.find(SMOOTHER)
    results = dataflow.find("results")
    if not (smoother and results and results.takes("smooth")):
        remedy = "Copy the node smoother and the script results.py from a new `wayfix init`, or leave out --dataflow."
        raise InputError("--smooth", "the dataflow cannot write the smooth pose", remedy)
    results.rewire("smooth", smoother.id, "smooth")


def _wire_cameras(dataflow: Dataflow, kinds: set[type[Message]]) -> None:
    """Fit the whole graph to a recording's cameras. A stereo camera alone also serves the layers that need depth."""
    has_laser = bool(kinds & {Scan, PointCloud})
    has_stereo = StereoImage in kinds
    has_rgbd = DepthImage in kinds
    wire_cameras(dataflow, has_stereo=has_stereo, has_rgbd=has_rgbd, has_laser=has_laser)
    if has_stereo and not (has_rgbd or has_laser):
        take_depth_from_stereo(dataflow, but_for=("people",))


def _without_lone_gyro(streams: list[Stream], options: Options) -> list[Stream]:
    kinds = {stream.kind for stream in streams}
    if options.map and Imu in kinds and not kinds & GIVES_ODOMETRY:
        log.info("The gyro is not played: by itself it would have the robot stand in one place.")
        return [stream for stream in streams if stream.kind is not Imu]
    return streams


def _heard(dataflow: Dataflow, source: GraphNode, streams: list[Stream]) -> list[Stream]:
    """Return the streams that some node listens to."""
    outputs = {output for _, _, output in dataflow.listeners(source)}
    return [stream for stream in streams if stream.name in outputs]


def _replace_shared_settings(
    dataflow: Dataflow, feed: Feed, options: Options, site: Site | None, streams: list[Stream]
) -> Shared:
    """Replace the robot's map, start pose and mounts by those of this run."""
    own = shared_settings(dataflow)
    shared = shared_from_flags(
        map=site and site.root,
        robot=_robot(dataflow, own, feed, options, streams),
        start=options.start,
        floor=options.floor,
        start_sigma=own.start_sigma,
        seed=own.seed if options.seed is None else options.seed,
    )
    if shared.start and site:
        check_start(shared.start, site, f"--start {options.start}", shared.floor)
    dataflow.env = {key: value for key, value in dataflow.env.items() if key.lower() not in Shared.model_fields}
    for key, value in shared.model_dump(mode="json", exclude_none=True).items():
        dataflow.env[key] = pack_setting(value)
    return shared


def _robot(dataflow: Dataflow, own: Shared, feed: Feed, options: Options, streams: list[Stream]) -> Robot:
    """--robot comes first, then what the recording states, then the robot file of a dataflow that was named."""
    robot = _own_robot(dataflow, own, options).updated(feed.robot)
    if options.robot:
        given = read_robot(options.robot)
        robot = robot.updated(given)
        known = {stream.name for stream in streams} | feed.robot.mounts.keys()
        known |= {"camera"} if "colour" in known else set()  # A folder of photos may be from a plain camera.
        if given.mounts and known.isdisjoint(given.mounts):
            log.warning(f"{options.robot}: no stream is named {', '.join(given.mounts)}, so that mount is not used.")

    for stream in streams:  # so that what is missing shows now, and not at the first message
        if stream.kind is Scan:
            robot.mount(stream.name)
        elif stream.kind is StereoImage and not stream.calibrated:
            read_rigs(robot.calibration(stream.name))
    return robot


def robot_of_dataflow(options: Options) -> Robot:
    """Return the robot of the dataflow that the options name. It is empty if they name none, or give --robot."""
    if not options.dataflow:
        return Robot()
    dataflow = open_and_swap(options)
    return _own_robot(dataflow, shared_settings(dataflow), options)


def _own_robot(dataflow: Dataflow, own: Shared, options: Options) -> Robot:
    if not options.dataflow or not own.robot or options.robot:
        return Robot()
    return own.robot if isinstance(own.robot, Robot) else read_robot(dataflow.folder / own.robot)


def _read_layers(dataflow: Dataflow, site: Site | None) -> None:
    """Read each layer that a node will use, so that a mistake in one shows before any node starts."""
    needs = [need for node in dataflow.nodes if node.kind for need in node.kind.layers]
    for floor in site.each_floor() if site else ():
        for layer in floor.files.keys() & " or ".join(needs).split(" or "):
            getattr(floor, layer)


def _has_localizer(dataflow: Dataflow) -> bool:
    return any(node.is_localizer for node in dataflow.nodes)


def _is_unintended(feed: Feed, options: Options, site: Site) -> bool:
    """Return whether the dataflow has localizers, and --without is not why none is left."""
    whole = open_and_swap(options)
    stream_names = {stream.name for stream in feed.survey.streams}
    named = [whole.node(name, "") for name in options.without if name not in stream_names]
    if not _has_localizer(whole) or any(node.is_localizer for node in named):
        return False
    replace_drivers(whole, GraphNode("source", None), feed.survey.streams)
    prune(whole, site.layers())
    return not _has_localizer(whole)


def _nothing_to_localize_with(feed: Feed, site: Site, left_out: dict[str, str]) -> InputError:
    seen = [f"{part.name} ({part.why})" for part in feed.parts] or [stream.name for stream in feed.survey.streams]
    cause = f"nothing in it can localize on the {' and '.join(site.files)} of {site.path}. It has {', '.join(seen)}"
    remedy = _layers_remedy(feed)
    if not remedy and PointCloud in feed.kinds() and "grid" in site.files and "laser" in left_out:
        remedy = "This dataflow's `laser` takes no clouds: use the script that `wayfix init` gives now."
    if not remedy and feed.kinds() & {StereoImage, DepthImage}:
        remedy = "A grid needs a laser. For a camera, make the site with `wayfix map site`."
    remedy = remedy or "A grid needs a laser; `wayfix info` says more of each topic."
    return InputError(feed.name, cause, f"{remedy} For odometry alone, leave out --map.")


def _layers_remedy(feed: Feed) -> str | None:
    layers = [name for kind, name in LAYER_FOR.items() if kind in feed.kinds()]
    return f"Give --map a site folder with {' or '.join(layers)}." if layers else None

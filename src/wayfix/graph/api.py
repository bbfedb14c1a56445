"""`wayfix.Pipeline` and `wayfix.localize`: localizing in the user's own process, with no Dora."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np

from wayfix.core.errors import InputError, choose_from
from wayfix.core.messages import Estimate, Image, Message, Odometry, Reset, SmoothPose, Status
from wayfix.core.robot import Mount, Robot, read_robot
from wayfix.estimation.odometry.correction import Correction
from wayfix.estimation.smoother import Smoother, SmootherSettings
from wayfix.graph.catalogue import SMOOTHER
from wayfix.graph.checks import node_settings
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.in_process import GraphPipeline, keep_only_feeders
from wayfix.graph.node import GraphNode
from wayfix.graph.options import Options, apply_settings, open_and_swap
from wayfix.graph.own_map import own_map, without_own_map
from wayfix.graph.plan import Feed, no_pose_error, plan_graph
from wayfix.graph.sensors import STREAM_KINDS, streams_of
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.recording import Recording, Stream, Survey, recordable
from wayfix.io.results.poses import OnePerStamp
from wayfix.runtime.copies import as_received
from wayfix.runtime.pipeline import Sent
from wayfix.runtime.placement import RESET
from wayfix.runtime.steps import Step
from wayfix.site.layers import LAYER_FILES
from wayfix.site.ros_map import write_ros_map

File = str | PathLike[str]
Start = Sequence[float] | np.ndarray | str


class RobotPipeline(GraphPipeline):
    """A robot's graph, to which a program pushes its sensors' messages. This is `wayfix.Pipeline`.

    `sensors` names what will be pushed, as for `wayfix init`. The other arguments are those of `localize`.
    It goes by the messages' stamps and not by the clock, so the same messages always give the same poses.
    """

    def __init__(
        self,
        map: File | None = None,
        sensors: Sequence[str] | str = ("lidar", "wheels"),
        start: Start | None = None,
        *,
        robot: File | None = None,
        dataflow: File | None = None,
        settings: Mapping[str, Any] | None = None,
        seed: int | None = None,
        floor: str | None = None,
    ) -> None:
        with _mistakes_in_python_terms():
            self._streams = streams_of(sensors)
            options = _options(map, start, robot, dataflow, settings, seed, floor)
            streams = [Stream(name, STREAM_KINDS[name], 0) for name in self._streams]
            # With no robot file to say otherwise, each laser is at the base's origin.
            lasers = () if robot or dataflow else ("lidar", "rear_lidar")
            default_robot = Robot(mounts=dict.fromkeys(lasers, Mount()))
            graph, self._pose_source = _plan(Feed("sensors", "", {}, Survey(streams, 0, 0), default_robot), options)
            super().__init__(graph)
            self._smoother = Smoother(_smoother_settings(options))
        arbiter = graph.node(self._pose_source.partition("/")[0], "")
        self._correction = Correction(self.operators[arbiter.id].robot)
        self._odometry_source = "/".join(arbiter.sources.get("odometry", ()))

    def push(self, stream: str, message: Message) -> Estimate | None:
        """Take a sensor's message, and return the robot's pose at its stamp, or None until there is one.

        The stream `reset` takes a `Reset`, which tells the robot where it is, or to search.
        """
        message = self._checked(stream, message)
        if isinstance(message, Reset):
            self.reset(message)
        with _mistakes_in_python_terms():
            sent = self.play_step(Step(message.stamp, [(stream, recordable(message))]))
        poses = _poses_among(sent, self._pose_source)
        self._feed_smoother(stream, message, sent, poses)
        return poses[-1] if poses and poses[-1].status is not Status.INITIALIZING else None

    def smooth(self, stamp: int) -> SmoothPose | None:
        """Return the pose for a controller at a stamp, such as the present, or None until the robot has been found.

        Each call is one output, and takes a small step of any correction. So call it at the controller's rate.
        """
        if not isinstance(stamp, int | np.integer):
            raise InputError("smooth", f"the stamp {stamp!r} is not an integer", "Give nanoseconds, as in messages.")
        return self._smoother.at(int(stamp))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _feed_smoother(self, stream: str, message: Message, sent: Sent, poses: list[Estimate]) -> None:
        if stream == "wheels" and isinstance(wheels := self._correction.apply(message), Odometry):
            self._smoother.add_wheels(wheels)
        for source, odometry in sent:
            if source == self._odometry_source and isinstance(odometry, Odometry):
                self._smoother.add_odometry(odometry)
        if poses:
            self._smoother.add_estimate(replace(poses[-1], pose=poses[-1].pose.copy()))

    def _checked(self, stream: str, message: Message) -> Message:
        """Return a copy of a message, with its fields as the operators expect them."""
        call = f"push({stream!r})"
        if self._closed:
            raise InputError(call, "this pipeline is closed", "Make a new one.")
        if stream != RESET and stream not in self._streams:
            remedy = choose_from(str(stream), [*self._streams, RESET])
            if stream in STREAM_KINDS:
                remedy = f"Add it to `sensors`, which now gives {', '.join(self._streams)}."
            raise InputError(call, "this pipeline has no such stream", remedy)

        kind = Reset if stream == RESET else STREAM_KINDS[stream]
        if not isinstance(message, kind):
            fitting = [name for name in self._streams if isinstance(message, STREAM_KINDS[name])]
            remedy = f"Push it to '{fitting[0]}'." if fitting else f"Give a wayfix.{kind.__name__}."
            raise InputError(call, f"this stream takes {kind.__name__}, not {type(message).__name__}", remedy)
        if not isinstance(message.stamp, int | np.integer):
            remedy = "Give integer nanoseconds, such as time.time_ns() or round(seconds * 1e9)."
            raise InputError(call, f"the stamp {message.stamp!r} is not an integer", remedy)
        if isinstance(message, Image) and np.ndim(message.pixels) not in (2, 3):
            raise InputError(call, "its pixels are not a picture", "Give an array of (rows, columns[, channels]).")
        try:
            return as_received(kind, message)
        except (TypeError, ValueError) as error:
            remedy = f"The manual's page on operators gives each field of {kind.__name__}, with its shape."
            raise InputError(call, f"a field has the wrong type or shape ({error})", remedy) from None


def localize(
    recording: File,
    map: File | None = None,
    start: Start | None = None,
    *,
    robot: File | None = None,
    dataflow: File | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    topics: Mapping[str, str] | None = None,
    floor: str | None = None,
) -> Iterator[Estimate]:
    """Return the poses that `wayfix replay` would write for a recording, one by one. No file is written.

    `map` is a ROS map's YAML file or a site folder; with none, the result is odometry. `start` is (x, y, yaw); with
    none, the robot is searched for. `robot` and `dataflow` are files of your own. `settings` changes operators'
    settings, as in `{"dlm.particles": 600}`, and `topics` chooses among a bag's topics, as in `{"lidar": "/scan"}`.
    `start` may also be the name of a pose in the site's marks, and `floor` is the floor that the robot starts on.
    """
    with _mistakes_in_python_terms():
        path = _path("recording", recording)
        options = _options(map, start, robot, dataflow, settings, seed, floor)
        axle = read_robot(options.robot).axle if options.robot else None
        opened = open_recording(path.absolute(), topics, axle)
        feed = Feed(path.name, "", {}, Survey(opened.streams(), 0, 0), opened.robot(), opened.parts())
        with TemporaryDirectory() as site:  # the operators read a map from its files as they set up
            grid = own_map(opened, feed, options)
            options = without_own_map(options, feed)
            if grid:
                write_ros_map(Path(site, LAYER_FILES["grid"]), grid)
                options = replace(options, map=Path(site))
            graph, pose_source = _plan(feed, options)
            pipeline = GraphPipeline(graph)
    return _poses_of(pipeline, opened, pose_source)


def _poses_of(pipeline: GraphPipeline, recording: Recording, pose_source: str) -> Iterator[Estimate]:
    rows = OnePerStamp()
    for _, sent in pipeline.play(recording, ahead=True):
        for pose in _poses_among(sent, pose_source):
            yield from rows.add(pose)
    yield from rows.flush()


def _poses_among(sent: Sent, pose_source: str) -> list[Estimate]:
    """Return copies, so that the caller may keep and change them."""
    copies = [as_received(Estimate, message) for source, message in sent if source == pose_source]
    return [copy for copy in copies if isinstance(copy, Estimate)]


def _plan(feed: Feed, options: Options) -> tuple[Dataflow, str]:
    """Return the graph that leads to the pose, and the output that gives it."""

    def arbiters(dataflow: Dataflow) -> list[GraphNode]:
        return [node for node in dataflow.nodes if node.is_arbiter]

    dataflow = plan_graph(feed, options, GraphNode("sensors", None), arbiters).dataflow
    writers = [node for node in dataflow.nodes if node.script_name == "results"]
    written = [node.sources["pose"] for node in writers if "pose" in node.sources]
    outputs = written or [(node.id, "pose") for node in arbiters(dataflow)]
    if not outputs:
        raise no_pose_error(feed)
    node_id, output = outputs[0]
    keep_only_feeders(dataflow, [dataflow.node(node_id, "")])
    return dataflow, f"{node_id}/{output}"


def _smoother_settings(options: Options) -> SmootherSettings:
    """Return those of the dataflow's `smoother`, which does not run here, as the program sets the rate itself."""
    dataflow = open_and_swap(options)
    node = dataflow.find(SMOOTHER)
    apply_settings(dataflow, [setting for setting in options.set if node and setting.startswith(f"{node.id}.")])
    return node_settings(dataflow, node, SmootherSettings) if node else SmootherSettings()


def _options(
    map: File | None,
    start: Start | None,
    robot: File | None,
    dataflow: File | None,
    settings: Mapping[str, Any] | None,
    seed: int | None,
    floor: str | None,
) -> Options:
    """Return the arguments as the flags of `wayfix replay` would give them."""
    if not isinstance(settings, Mapping | None):
        raise InputError("settings", "it is not a dictionary", 'Give one such as {"dlm.particles": 600}.')
    for key in settings or {}:
        if not re.fullmatch(r"[^.=]+\.[^=]+", str(key)):
            raise InputError(f"settings[{key!r}]", "it names no operator", 'Write ID.KEY, as in "dlm.particles".')
    return Options(
        map=None if map is None else _path("map", map),
        start=None if start is None else _start_text(start),
        robot=None if robot is None else _path("robot", robot),
        dataflow=None if dataflow is None else _path("dataflow", dataflow),
        set=[f"{key}={_setting_text(value)}" for key, value in (settings or {}).items()],
        seed=seed,
        floor=None if floor is None else str(floor),
    )


def _path(argument: str, file: File) -> Path:
    if not isinstance(file, str | PathLike):
        raise InputError(argument, f"it is a {type(file).__name__}, not a path", "Give the name of a file or folder.")
    return Path(file)


def _start_text(start: Start) -> str:
    if isinstance(start, str):
        return start
    try:
        x, y, yaw = map(float, start)
    except (TypeError, ValueError):
        raise InputError("start", f"{start!r} is not a pose", "Give (x, y, yaw) in metres and radians.") from None
    return f"{x!r},{y!r},{yaw!r}"


def _setting_text(value: Any) -> str:
    if isinstance(value, Mapping | list | tuple | np.ndarray):
        return json.dumps(value, default=lambda numbers: np.asarray(numbers).tolist())
    return str(value)


@contextmanager
def _mistakes_in_python_terms() -> Iterator[None]:
    """The planner and the readers speak of the command's flags. Here, an error names the argument instead."""
    try:
        yield
    except InputError as error:
        source, cause, remedy = (_as_arguments(str(text)) for text in (error.source, error.cause, error.remedy))
        raise InputError(source, cause, remedy, error.place) from None


def _as_arguments(text: str) -> str:
    text = re.sub(r"(?s)^--set ([^=]+)=.*", r"settings['\1']", text)
    text = re.sub(r"--topic (\w+)=([\w/]+)", r"topics={'\1': '\2'}", text)
    text = re.sub(r"(?<![\w/])--topic\b", "`topics`", text)
    return re.sub(r"(?<![\w/])--(map|start|robot|dataflow|seed|floor)\b", r"`\1`", text)

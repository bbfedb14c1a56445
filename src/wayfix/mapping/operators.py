"""Running some operators of the user's dataflow on a drive, with the settings that a replay would give them."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import Message, PointCloud, Reset, Scan
from wayfix.graph.drivers import replace_drivers
from wayfix.graph.in_process import pipeline_up_to
from wayfix.graph.node import GraphNode
from wayfix.graph.options import Options, open_and_swap
from wayfix.graph.plan import Feed
from wayfix.io.recordings.recording import Stream
from wayfix.mapping.drive import Drive
from wayfix.runtime.pipeline import Sent
from wayfix.runtime.steps import Step
from wayfix.site.grid import Grid
from wayfix.site.ros_map import write_ros_map

log = logging.getLogger(__name__)

Kind = TypeVar("Kind", bound=Message)
Method = TypeVar("Method")

# The operators that mapping and calibration use. Each is found by its id, or else by the name of its script.
GATE = "odometry_gate"
STEREO_VO = "stereo_vo"
LASER_ODOMETRY = "laser_odometry"
DLM = "dlm"


class Operators:
    """A pipeline of some named operators and all that feed them. After each step that is played, read `sent`."""

    def __init__(
        self,
        drive: Drive,
        names: Collection[str],
        streams: Sequence[Stream],
        grid: Grid | None = None,
        settings: Mapping[str, str] | None = None,
    ) -> None:
        """Only `streams` are played, and an operator that they do not reach is left out.

        `grid` is the map for `dlm`. `settings` go to each of the named operators, and overrule the user's.
        """
        self._drive = drive
        self._sent: Sent = []
        options = drive.options
        if DLM in names:
            options = _with_dlm(drive)
        if settings:
            options = _with_settings(options, names, settings)
        self._played_as = _routes(streams, options)
        own_streams = [stream for stream in streams if self._played_as[stream.name] == stream.name]
        feed = Feed(str(drive.name), "", {}, replace(drive.survey, streams=own_streams), drive.robot)
        with TemporaryDirectory() as folder:  # an operator reads its map from a file, as it is set up
            if grid:
                map_file = Path(folder, "map.yaml")
                write_ros_map(map_file, grid)
                options = replace(options, map=map_file)
            self._pipeline = pipeline_up_to(names, feed, options)
        nodes = {name: self._pipeline.dataflow.find(name) for name in names}
        self._ids = {name: node.id for name, node in nodes.items() if node}

    def __contains__(self, name: str) -> bool:
        return name in self._ids

    def only_passes_on(self, name: str) -> bool:
        """Return whether an operator gets just one stream, straight from the drive, and would send it on unchanged."""
        node = self._pipeline.dataflow.find(name)
        if not (node and node.operator and node.operator.passes_on):
            return False
        input_port, _ = node.operator.passes_on
        senders = {port: sender for port, (sender, _) in node.sources.items()}
        return senders == {input_port: self._pipeline.source_id}

    def method(self, name: str, kind: type[Method]) -> Method:
        """Return the algorithm inside an operator, for what its messages do not tell, such as a whole local map."""
        if name not in self:
            raise missing_operator(self._drive, name)
        method = getattr(self._pipeline.operators[self._ids[name]], "method", None)
        if not isinstance(method, kind):
            cause = f"the `method` of its {name} is no {kind.__name__}, which this command needs"
            raise InputError(_dataflow_name(self._drive), cause, f"Use the {name}.py that `wayfix init` gives.")
        return method

    def start_at(self, pose: Floats) -> None:
        """Tell `dlm` the pose of the first scan. Unlike a replay's start, it may be off the map, in a new room."""
        sigmas = self._pipeline.operators[self._ids[DLM]].shared.start_sigma
        self._pipeline.reset(Reset(0, pose, np.diag(sigmas) ** 2))

    def play(self, step: Step) -> None:
        """Run the operators on a step of the drive."""
        messages = [(self._played_as[name], message) for name, message in step.messages if name in self._played_as]
        self._sent = self._pipeline.play_step(Step(step.stamp, messages)) if messages else []

    def play_all(self) -> Iterator[Step]:
        """Play the whole drive, and yield each step once it has been played. The operators are closed at the end."""
        try:
            for step in self._drive.steps():
                self.play(step)
                yield step
        finally:
            self.close()

    def sent(self, name: str, kind: type[Kind]) -> list[Kind]:
        """Return the messages of one kind that an operator sent in the last step."""
        prefix = f"{self._ids.get(name)}/"
        return [message for output, message in self._sent if isinstance(message, kind) and output.startswith(prefix)]

    def close(self) -> None:
        self._pipeline.close()


def missing_operator(drive: Drive, name: str) -> InputError:
    """Return the error for an operator that the dataflow lacks, or that no stream of the drive reaches."""
    cause = f"it has no {name} that the sensors of {drive.name} reach, and this command needs one"
    return InputError(_dataflow_name(drive), cause, "Add one as `wayfix init` does, or leave out --dataflow.")


def _dataflow_name(drive: Drive) -> Path | str:
    return drive.options.dataflow or "the dataflow"


def _with_dlm(drive: Drive) -> Options:
    """Return the drive's options, with `dlm` in place of `mcl`, which does not say whether its pose is confirmed."""
    options = drive.options
    dataflow = open_and_swap(options)
    localizer = dataflow.find(DLM) or dataflow.find("mcl")
    if not localizer:
        raise missing_operator(drive, DLM)
    if localizer.script_name != "mcl":
        return options
    log.info("This command localizes by dlm instead of mcl, with the settings that the two share.")
    return replace(options, swap=[*options.swap, f"{localizer.id}={DLM}"])


def _with_settings(options: Options, names: Collection[str], settings: Mapping[str, str]) -> Options:
    """Return the options with more settings, for each of the named operators that the dataflow has."""
    dataflow = open_and_swap(options)
    added = [f"{name}.{key}={value}" for name in names if dataflow.find(name) for key, value in settings.items()]
    return replace(options, set=[*options.set, *added])


def _routes(streams: Sequence[Stream], options: Options) -> dict[str, str]:
    """Return the name under which each stream is played.

    That is its own, except for a further laser that the dataflow has no input for. It shares the first one's input,
    as a map is better for every laser, and each scan names its own mount.
    """
    routes = {stream.name: stream.name for stream in streams}
    lasers = [stream.name for stream in streams if stream.kind in (Scan, PointCloud)]
    if len(lasers) < 2:
        return routes
    dataflow = open_and_swap(options)
    source = GraphNode("sensors", None)
    replace_drivers(dataflow, source, list(streams))
    heard = {output for _, _, output in dataflow.listeners(source)}
    first = next((name for name in lasers if name in heard), lasers[0])
    return routes | {name: first for name in lasers if name not in heard}

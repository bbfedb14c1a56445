"""Several variants of the default graph on one drive."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wayfix import Estimate, Status
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.in_process import GraphPipeline
from wayfix.graph.node import GraphNode
from wayfix.graph.options import Options
from wayfix.graph.plan import Feed, plan_graph
from wayfix.io.recordings.recording import Recording
from wayfix.io.results.poses import OnePerStamp
from wayfix.simulation.simulation import Simulation
from wayfix.tools.report.metrics import LOST, pair

OPEN_LOOP = "laser", "people", "odometry_gate", "laser_odometry"  # take no hint, so that the variants can share them
LOCALIZER_OF = {"lidar": "dlm", "gnss": "gps", "beacons": "landmark_mcl", "landmarks": "landmark_mcl"}
LOCALIZER_OF |= {"overhead": "overhead"}
REFERENCE_NOISE = 0.04  # m, by which the 99 % ellipse is widened


class Fault(NamedTuple):
    localizer: str
    start: float
    end: float
    jumps: bool


@dataclass
class Case:
    recording: Recording
    site: Path
    start: Floats
    reference: Floats
    """Rows of t, x, y and yaw."""
    faults: list[Fault]
    seed: int = 0

    @classmethod
    def simulated(cls, simulation: Simulation, site: Path) -> "Case":
        truth = np.array([(stamp / SECOND, *pose) for stamp, pose in simulation.truth()])
        faults = [
            Fault(LOCALIZER_OF[each.sensor], each.start, each.start + each.duration, not each.silent)
            for each in simulation.scenario.faults
        ]
        return cls(simulation, site, truth[0, 1:], truth, faults, simulation.seed)


class Track:
    def __init__(self, given: list[Estimate], reference: Floats, heard: Sequence[Estimate] = ()) -> None:
        """`heard` is what its localizers said."""
        self.heard = heard
        self.given = given
        self.seconds = np.array([each.stamp for each in given]) / SECOND
        ours, theirs = pair(self.seconds, reference[:, 0])
        self.poses = [given[k] for k in ours]
        self.times = reference[theirs, 0]
        self.truth = reference[theirs, 1:]
        self.misses = (np.array([estimate.pose for estimate in self.poses]) - self.truth)[:, :2]
        self.errors = np.hypot(*self.misses.T)

    def says(self, status: Status) -> Floats:
        return np.array([estimate.status is status for estimate in self.poses])

    def losses(self) -> int:
        """How often it came over 0.5 m off, or said `lost`, after having been within 0.25 m."""
        said = self.says(Status.LOST)
        lost = (self.errors > LOST) | said
        found = (self.errors < LOST / 2) & ~said
        return int(np.count_nonzero(np.diff(lost[lost | found].astype(int), prepend=0) > 0))

    def switches(self) -> int:
        return sum(a.source != b.source for a, b in zip(self.poses[1:], self.poses[2:], strict=False))

    def wrong_but_sure(self) -> float:
        return float(np.mean((self.errors > LOST) & self.says(Status.TRACKING)))

    def outside_99(self) -> float:
        covariances = np.array([each.covariance[:2, :2] for each in self.poses]) + REFERENCE_NOISE**2 * np.eye(2)
        return float(np.mean(self.misses[:, None] @ np.linalg.solve(covariances, self.misses[..., None]) > 9.21))

    def names(self, localizer: str) -> Floats:
        """For each pose that was given, whether it names this one as faulty."""
        return np.array([any(name.startswith(localizer) for name in each.rejected) for each in self.given])


def compare(
    case: Case, variants: Mapping[str, Options], listeners: Mapping[str, tuple[str, dict[str, object]]] = {}
) -> dict[str, Track]:
    """Each variant has its own localizers and hints. A listener is a copy of a variant's arbiter with other settings,
    or another `script`, which hears the same localizers. Each stamp has the pose that a result would."""
    feed = Feed("compared", "simulator", {}, case.recording.survey(), case.recording.robot())
    start = ",".join(f"{value:.6f}" for value in case.start)
    whole = None
    arbiters = {}
    for name, options in variants.items():
        on_site = dataclasses.replace(options, map=case.site, start=start, seed=case.seed)
        dataflow = plan_graph(feed, on_site, GraphNode("sensors", None)).dataflow
        arbiters[name] = _rename(dataflow, f"{len(arbiters)}")
        for other, (variant, settings) in listeners.items():
            if variant == name:
                listener = copy.deepcopy(dataflow.node(arbiters[name], ""))
                listener.id = arbiters.setdefault(other, f"l{len(arbiters)}")
                listener.env = listener.env | settings
                listener.path = str(Path(listener.path).with_name(listener.env.pop("script", Path(listener.path).name)))
                dataflow.nodes.append(listener)
        whole = whole or dataflow
        whole.nodes += [node for node in dataflow.nodes if all(node.id != other.id for other in whole.nodes)]
    assert whole
    rows = {name: OnePerStamp() for name in arbiters}
    given: dict[str, list[Estimate]] = {name: [] for name in arbiters}
    heard: dict[str, list[Estimate]] = {name: [] for name in arbiters}
    wires = {name: set(whole.node(node, "").inputs.values()) for name, node in arbiters.items()}
    for _, sent in GraphPipeline(whole).play(case.recording, ahead=True):
        for name, node in arbiters.items():
            for source, message in sent:
                if source == f"{node}/pose":
                    given[name] += rows[name].add(message)
                elif source in wires[name] and isinstance(message, Estimate):
                    heard[name].append(message)
    return {name: Track(given[name] + rows[name].flush(), case.reference, heard[name]) for name in arbiters}


def _rename(dataflow: Dataflow, suffix: str) -> str:
    """Returns the arbiter's new id."""
    arbiter = dataflow.node("switch", "")
    for node in [node for node in dataflow.nodes[1:] if node.id not in OPEN_LOOP]:
        for listener, port, output in dataflow.listeners(node):
            listener.rewire(port, node.id + suffix, output)
        node.id += suffix
    return arbiter.id

"""Several variants of the default graph on one simulated drive."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.support.inline import run_inline
from wayfix import Estimate, Status
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND
from wayfix.simulation.simulation import Simulation
from wayfix.tools.dataflow.graph import Dataflow
from wayfix.tools.replay.plan import Feed, Options, make_plan
from wayfix.tools.report.metrics import LOST

OPEN_LOOP = "laser", "people"  # take no hint, so that the variants can share them


@dataclass
class Track:
    poses: list[Estimate] = field(default_factory=list)
    truth: Floats = field(default_factory=lambda: np.empty((0, 3)))

    @property
    def errors(self) -> Floats:
        return np.hypot(*(np.array([estimate.pose for estimate in self.poses]) - self.truth)[:, :2].T)

    def losses(self) -> int:
        """How often it came over 0.5 m off, or said `lost`, after having been within 0.25 m."""
        errors, said = self.errors, np.array([estimate.status is Status.LOST for estimate in self.poses])
        lost, found = (errors > LOST) | said, (errors < LOST / 2) & ~said
        return int(np.count_nonzero(np.diff(lost[lost | found].astype(int), prepend=0) > 0))

    def switches(self) -> int:
        return sum(a.source != b.source for a, b in zip(self.poses[1:], self.poses[2:], strict=False))

    def outside_99(self) -> float:
        misses = (np.array([estimate.pose for estimate in self.poses]) - self.truth)[:, :2, None]
        covariances = np.array([estimate.covariance[:2, :2] for estimate in self.poses])
        return float(np.mean(misses.mT @ np.linalg.solve(covariances, misses) > 9.21))


def compare(
    simulation: Simulation, site: Path, variants: Mapping[str, Options], listeners: Mapping[str, Sequence[float]] = {}
) -> dict[str, Track]:
    """Each variant has its own localizers and hints. `listeners` adds, to a variant, switches with other penalties
    that only listen to its localizers, under the names `P=...`."""
    feed = Feed("simulated", "simulator", {}, simulation.survey(), simulation.robot())
    start, whole, arbiters = ",".join(map(str, next(simulation.truth())[1])), None, {}
    for name, options in variants.items():
        dataflow = make_plan(feed, dataclasses.replace(options, map=site, start=start, seed=simulation.seed)).dataflow
        arbiters[name] = _rename(dataflow, f"{len(arbiters)}")
        for penalty in listeners.get(name, ()):
            listener = copy.deepcopy(dataflow.node(arbiters[name], ""))
            listener.id, listener.env["penalty"] = arbiters.setdefault(f"P={penalty}", f"p{penalty}"), penalty
            dataflow.nodes.append(listener)
        whole = whole or dataflow
        whole.nodes += [node for node in dataflow.nodes if all(node.id != other.id for other in whole.nodes)]
    assert whole
    played = {output for _, _, output in whole.listeners(whole.nodes[0])}
    latest: dict[str, dict[int, Estimate]] = {name: {} for name in arbiters}
    for stamp, sent in run_inline(whole, Simulation(simulation.scenario, simulation.seed, played)):
        for name, node in arbiters.items():
            latest[name][stamp] = sent[node, "pose"][-1]
    truth = simulation.drive.at(np.array(list(next(iter(latest.values())))) / SECOND)
    truth[:, 2] = se2.wrap(truth[:, 2])
    return {name: Track(list(poses.values()), truth) for name, poses in latest.items()}


def _rename(dataflow: Dataflow, suffix: str) -> str:
    """Returns the arbiter's new id."""
    arbiter = dataflow.node("switch", "")
    for node in [node for node in dataflow.nodes[1:] if node.id not in OPEN_LOOP]:
        for listener, port, output in dataflow.listeners(node):
            listener.rewire(port, node.id + suffix, output)
        node.id += suffix
    return arbiter.id

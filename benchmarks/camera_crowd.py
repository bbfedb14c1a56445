"""`wayfix demo corridor-loop --people 8` (simulated, unkind), beside the paper's method on the same frames."""

import math
from collections import defaultdict

import numpy as np

from benchmarks.support.common import table
from wayfix import Edges, Odometry, VisualMotion
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.installation import BUNDLE
from wayfix.core.messages import SECOND, Message
from wayfix.estimation.odometry.gate import Gate, GateSettings
from wayfix.estimation.odometry.track import OdometryTrack
from wayfix.graph.in_process import pipeline_up_to
from wayfix.graph.options import Options
from wayfix.graph.plan import Feed
from wayfix.sensors.corners.refinement import CornerRefinement, RefinementSettings, moved
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.corners import CornerMap, read_corners

SITE, PEOPLE, SEEDS = BUNDLE / "maps" / "corridor-loop", 8, range(1001, 1007)
# The best of a grid search on seeds 1 to 6, which ours was tuned on too.
PAPER = GateSettings(method="paper", min_inlier_share=0.5, min_inliers=20), 0.15, 0.0
MIXED = GateSettings(), 0.2, 1.0


class Variant:
    """A gate, and the paper's refinement on it, with a search radius and the shortest pair that it uses, in metres."""

    def __init__(self, gate: GateSettings, radius: float, shortest: float, start: Floats) -> None:
        self.gate, self.track = Gate(gate), OdometryTrack()
        corners = with_wide_pairs(read_corners(SITE / "corners.yaml"), shortest)
        self.refinement = CornerRefinement(corners, RefinementSettings(method="paper", paper_radius=radius))
        self.refinement.start_at(start, np.eye(3) * 0.01)

    def add(self, message: Message) -> None:
        before, now = self.track.latest if self.track else se2.pose(), message.stamp / SECOND
        if isinstance(message, Edges):
            self.refinement.refine(moved(message, se2.between(before, self.track.at(message.stamp))))
        elif isinstance(message, Odometry | VisualMotion):
            add = self.gate.add_wheels if isinstance(message, Odometry) else self.gate.add_vision
            self.track.add(add(message, now))
            self.refinement.move(se2.between(before, self.track.latest), by_vision=True)


def with_wide_pairs(corners: CornerMap, shortest: float) -> CornerMap:
    def is_wide(pair: tuple[str, str]) -> bool:
        return math.dist(*((corners.corners[name].x, corners.corners[name].y) for name in pair)) > shortest

    zones = [zone.model_copy(update={"pairs": [*filter(is_wide, zone.pairs)]}) for zone in corners.zones]
    return corners.model_copy(update={"zones": zones})


def errors(seed: int) -> dict[str, list[float]]:
    """At each stamp of the wheels, by what had arrived until then."""
    simulation = Simulation(load_scenario("corridor-loop", PEOPLE), seed)
    truth, found = dict(simulation.truth()), defaultdict(list)
    start, feed = truth[0], Feed("simulated", "simulator", {}, simulation.survey(), simulation.robot())
    pipeline = pipeline_up_to(["arbiter"], feed, Options(map=SITE, start=",".join(map(str, start)), seed=seed))
    paper, mixed = Variant(*PAPER, start), Variant(*MIXED, start)
    for (stamp, arrivals), sent in pipeline.play(simulation):
        wheels = [message for stream, message in arrivals if stream == "wheels"]
        vision = [message for source, message in sent if source in ("stereo_vo/motion", "vertical_edges/edges")]
        for message in (*wheels, *vision):
            paper.add(message)
            mixed.add(message)
        if wheels:
            poses = {
                "wheels": se2.compose(start, wheels[-1].pose),
                "the paper's gate": se2.compose(start, paper.track.latest),
                "our gate": se2.compose(start, mixed.track.latest),
                "the paper's gate and refinement": paper.refinement.pose,
                "our gate, the paper's refinement": mixed.refinement.pose,
                "ours": dict(sent)["arbiter/pose"].pose,
            }
            for name, pose in poses.items():
                found[name].append(math.dist(pose[:2], truth[stamp][:2]))
    return found


def main() -> None:
    runs = [errors(seed) for seed in SEEDS]
    rows = []
    for name in runs[0]:
        means = [float(np.mean(run[name])) for run in runs]
        rows.append([name, *means, float(np.mean(means)), max(max(run[name]) for run in runs)])
    table(["mean error in m, seed", *map(str, SEEDS), "all", "worst pose"], rows)

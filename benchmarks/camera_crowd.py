"""`wayfix demo corridor-loop --people 8` (simulated), beside the paper's method on the same frames."""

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
from wayfix.sensors.corners.paper import triangulate
from wayfix.sensors.corners.refinement import CornerRefinement, RefinementSettings, moved
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.corners import CornerMap, read_corners

SITE = BUNDLE / "maps" / "corridor-loop"
PEOPLE = 8
SEEDS = range(1001, 1007)

# The best of a grid search on seeds 1 to 6, which ours was tuned on too.
PAPER_GATE = GateSettings(method="paper", min_inlier_share=0.5, min_inliers=20)
PAPER_RADIUS = 0.5  # m. From 0.8, wrong corners make it worse than no refinement.
SHORTEST_PAIR = 1.0  # m. The two corners of one pillar give a poor heading.
TRUE_RADIUS = 0.12  # m. An edge that the true pose puts so near a corner is that corner.

ALL_PAPER = "the paper's gate and refinement"
MIXED = "our gate, the paper's refinement"


class Variant:
    """A gate, and the paper's refinement on it, with a search radius and the shortest pair that it uses, in metres."""

    def __init__(self, gate: GateSettings, radius: float, shortest: float, start: Floats) -> None:
        self.gate = Gate(gate)
        self.track = OdometryTrack()
        corners = with_wide_pairs(read_corners(SITE / "corners.yaml"), shortest)
        self.refinement = CornerRefinement(corners, RefinementSettings(method="paper", paper_radius=radius))
        self.refinement.start_at(start, np.eye(3) * 0.01)
        self.refinements = 0

        # The same if it were told which edges are corners, which is the best that any radius could give.
        self._told_origin = start  # the odom frame on the map
        self.drifts: list[float] = []  # of that pose, at each true pair

    @property
    def told_pose(self) -> Floats:
        return se2.compose(self._told_origin, self.track.latest)

    def tell(self, edges: Edges, truth: Floats) -> None:
        corners = self.refinement.corners
        pose = triangulate(corners, list(corners.corners), truth, edges, TRUE_RADIUS) if len(edges.points) else None
        if pose is not None:
            odometry = self.track.at(edges.stamp)
            self.drifts.append(math.dist(se2.compose(self._told_origin, odometry)[:2], truth[:2]))
            self._told_origin = se2.compose(pose, se2.inverse(odometry))

    def add(self, message: Message) -> None:
        before = self.track.latest if self.track else se2.pose()
        if isinstance(message, Edges):
            edges = moved(message, se2.between(before, self.track.at(message.stamp)))
            self.refinements += self.refinement.refine(edges)
        elif isinstance(message, Odometry | VisualMotion):
            add = self.gate.add_wheels if isinstance(message, Odometry) else self.gate.add_vision
            self.track.add(add(message, message.stamp / SECOND))
            self.refinement.move(se2.between(before, self.track.latest), by_vision=True)


def with_wide_pairs(corners: CornerMap, shortest: float) -> CornerMap:
    def is_wide(pair: tuple[str, str]) -> bool:
        return math.dist(*((corners.corners[name].x, corners.corners[name].y) for name in pair)) > shortest

    zones = [zone.model_copy(update={"pairs": [*filter(is_wide, zone.pairs)]}) for zone in corners.zones]
    return corners.model_copy(update={"zones": zones})


def run(seed: int) -> tuple[dict[str, list[float]], dict[str, str]]:
    """Return the errors at each stamp of the wheels, by what had arrived until then, and how the paper's fared."""
    simulation = Simulation(load_scenario("corridor-loop", PEOPLE), seed)
    truth = dict(simulation.truth())
    start = truth[0]
    feed = Feed("simulated", "simulator", {}, simulation.survey(), simulation.robot())
    pipeline = pipeline_up_to(["arbiter"], feed, Options(map=SITE, start=",".join(map(str, start)), seed=seed))
    paper = Variant(PAPER_GATE, PAPER_RADIUS, SHORTEST_PAIR, start)
    mixed = Variant(GateSettings(), PAPER_RADIUS, SHORTEST_PAIR, start)
    found = defaultdict(list)
    for (stamp, arrivals), sent in pipeline.play(simulation):
        localizers = {source for source, _ in sent if source.endswith("/estimate")}
        assert localizers <= {"corner_refinement/estimate"}, "the corners are to be measured alone"
        wheels = [message for stream, message in arrivals if stream == "wheels"]
        vision = [message for source, message in sent if source in ("stereo_vo/motion", "vertical_edges/edges")]
        for message in (*wheels, *vision):
            paper.add(message)
            mixed.add(message)
            if isinstance(message, Edges):
                true_pose = truth[min(truth, key=lambda each: abs(each - message.stamp))]
                paper.tell(message, true_pose)
                mixed.tell(message, true_pose)
        if wheels:
            poses = {
                "wheels": se2.compose(start, wheels[-1].pose),
                "the paper's gate": se2.compose(start, paper.track.latest),
                "our gate": se2.compose(start, mixed.track.latest),
                ALL_PAPER: paper.refinement.pose,
                MIXED: mixed.refinement.pose,
                "the paper's gate and refinement, told the corners": paper.told_pose,
                "our gate, the paper's refinement, told the corners": mixed.told_pose,
                "ours": dict(sent)["arbiter/pose"].pose,
            }
            for name, pose in poses.items():
                found[name].append(math.dist(pose[:2], truth[stamp][:2]))
    variants = {ALL_PAPER: paper, MIXED: mixed}
    return found, {name: f"{each.refinements} ({each.drifts[0]:.1f})" for name, each in variants.items()}


def main() -> None:
    errors, counts = zip(*map(run, SEEDS), strict=True)
    rows = []
    for name in errors[0]:
        means = [float(np.mean(each[name])) for each in errors]
        rows.append([name, *means, float(np.mean(means)), max(max(each[name]) for each in errors)])
    table(["mean error in m, seed", *map(str, SEEDS), "all", "worst pose"], rows)
    rows = [[name, *(each[name] for each in counts)] for name in counts[0]]
    table(["refinements (drift in m at the first true pair), seed", *map(str, SEEDS)], rows)

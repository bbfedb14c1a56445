"""Dead reckoning, corrected where vertical edges match the corners of the floor plan."""

import dataclasses
import math
from itertools import combinations
from typing import Literal

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Edges, Estimate, Status
from wayfix.core.reliability import expected_error, rated
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.sensors.corners.belief import Belief, Match, evidence_of, mean_of, reduce_beliefs, spread_about
from wayfix.sensors.corners.walls import Novelty, Walls
from wayfix.site.corners import CornerMap

GATE = 12.0  # squared Mahalanobis distance within which an edge may be a corner
MOST_BELIEFS, PREVAILS = 8, 0.9
NEW_VIEW = 0.08  # metres plus radians of motion before edges count again
VISION_NOISE = OdometryNoise(drive="omnidirectional", distance_noise=0.015, turn_noise=0.01, drift_noise=0.003)
MISSES_DEGRADED, MISSES_LOST = 40, 120  # views in a row with corners due and none matched


class RefinementSettings(OdometryNoise):
    distance_noise: float = Field(0.05, ge=0, le=2)
    """Of the wheels: standard deviation in metres, after driving 1 m."""
    turn_noise: float = Field(0.04, ge=0, le=2)
    """Of the wheels: standard deviation in radians, after turning 1 rad."""
    drift_noise: float = Field(0.025, ge=0, le=2)
    """Of the wheels: standard deviation of the heading in radians, after driving 1 m."""
    method: Literal["full", "paper"] = "full"
    """`paper` overwrites the pose from a pair of nearest edges, as the baseline."""
    corner_sigma: float = Field(0.04, gt=0)
    """How far a corner may be from where the map has it, in metres."""
    paper_radius: float = Field(0.4, gt=0)
    """The fixed search radius of `paper`, in metres."""


def moved(edges: Edges, frame: Floats) -> Edges:
    """Edges that were seen from a pose, in the frame that the pose is given in."""
    turn = se2.transform(se2.pose(yaw=frame[2]), np.eye(2))
    origin, points = se2.transform(frame, edges.origin), se2.transform(frame, edges.points)
    return Edges(edges.stamp, origin, points, turn.T @ edges.covariances @ turn)


class CornerRefinement:
    """Keeps several beliefs, as a door frame passes for a corner until the corner's neighbours fail to show."""

    def __init__(self, corners: CornerMap, settings: RefinementSettings) -> None:
        self.corners, self.settings = corners, settings
        self._walls, self._novelty, self._odometry = Walls(corners, settings.corner_sigma), Novelty(), se2.pose()
        self.beliefs = [Belief.at(se2.pose(), np.diag([1e4, 1e4, 3.0]))]  # the likeliest first
        self._started, self._moved, self._misses = False, NEW_VIEW, 0

    @property
    def pose(self) -> Floats:
        """The likeliest belief's, once it prevails. Until then their mean, which is never as wrong as the wrong one."""
        return self._summary().pose

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.beliefs, self._started, self._misses = [Belief.at(pose, covariance)], True, 0

    def move(self, step: Floats, by_vision: bool) -> None:
        noise = (VISION_NOISE if by_vision else self.settings).covariance(step)
        self.beliefs = [belief.moved(step, noise) for belief in self.beliefs]
        self._odometry = se2.compose(self._odometry, step)
        self._moved += float(np.abs(step).sum())

    def refine(self, edges: Edges) -> bool:
        """Returns whether the pose was refined. The edges are in the base's present frame."""
        if not self._started or self._moved < NEW_VIEW or not len(edges.points):
            return False
        self._moved = 0.0
        if self.settings.method == "paper":
            return self._overwrite(edges)
        novelty = self._novelty.of(edges, self._odometry)
        offspring = [child for belief in self.beliefs for child in self._explain(belief, edges, novelty)]
        self.beliefs = reduce_beliefs(offspring, MOST_BELIEFS)
        refined = bool(self.beliefs[0].matched)
        self._misses = 0 if refined else self._misses + self._expects_a_corner(edges)
        return refined

    def estimate(self, stamp: int, refined: bool) -> Estimate:
        status = Status.TRACKING if self._started else Status.INITIALIZING
        if self._misses > MISSES_DEGRADED:
            status = Status.LOST if self._misses > MISSES_LOST else Status.DEGRADED
        covariance = spread_about(self._summary(), self.beliefs)[:3, :3]
        covariance += np.diag([1.0, 1.0, 0.1]) * self.settings.corner_sigma**2
        estimate, best = rated(stamp, self.pose, covariance, status, "corner_refinement"), self.beliefs[0]
        if not refined:
            return estimate if best.matched else dataclasses.replace(estimate, evidence=Evidence())
        sure = best.matched and best.weight > PREVAILS  # until then an edge may as well be a door frame
        return dataclasses.replace(estimate, note="refined", evidence=evidence_of(best.matched) if sure else Evidence())

    def _summary(self) -> Belief:
        return self.beliefs[0] if self.beliefs[0].weight > PREVAILS else mean_of(self.beliefs)

    def _explain(self, belief: Belief, edges: Edges, novelty: Floats) -> list[Belief]:
        """That no edge is a corner is one explanation; each single match and each pair is another."""
        names = self._in_view(belief, edges)
        matches = [m for name in names for m in self._matches(belief, name, edges)]
        pairs = {frozenset(pair) for zone in self.corners.zones if zone.holds(belief.pose, 1.0) for pair in zone.pairs}
        explanations = [[match] for match in matches] + [
            [a, b]
            for a, b in combinations(matches, 2)
            if a.edge != b.edge and frozenset((a.corner, b.corner)) in pairs and self._is_rigid(a, b, edges)
        ]
        nearby = frozenset(name for name in belief.claimed if math.dist(belief.pose[:2], self._place(name)) < 6)
        parent = dataclasses.replace(belief, matched=(), claimed=nearby)
        children = [*map(parent.given, explanations)]
        # A door frame stays where it is too, so matching the same corner again is no further proof.
        repeats = 1 + sum(child.weight for child in children if child.claimed == nearby) / belief.weight
        on_walls = self._walls.explain(parent, edges, novelty)
        fit = sum(each.weight for each in on_walls) / belief.weight
        children = [*on_walls, *(dataclasses.replace(child, weight=child.weight * fit) for child in children)]
        return [dataclasses.replace(child, weight=child.weight / repeats**0.9) for child in children]

    def _in_view(self, belief: Belief, edges: Edges) -> list[str]:
        eye = se2.compose(belief.pose, se2.pose(*edges.origin))
        farthest = float(np.hypot(*(edges.points - edges.origin).T).max()) + 0.5
        names = self.corners.in_view(eye, math.pi, farthest, margin=0.1 + 2 * expected_error(belief.covariance))
        return [name for name in names if math.dist(eye[:2], self._place(name)) < farthest + 3]

    def _matches(self, belief: Belief, name: str, edges: Edges) -> list[Match]:
        """The edges within the search radius, which follows the uncertainty of both pose and edge."""
        expected, jacobian = belief.expect(self._place(name))
        noises = edges.covariances + np.eye(2) * self.settings.corner_sigma**2
        innovations, spreads = edges.points - expected, noises + jacobian @ belief.covariance @ jacobian.T
        distances = np.sum(innovations * np.linalg.solve(spreads, innovations[..., None])[..., 0], axis=1)
        nearest = [int(i) for i in np.argsort(distances)[:3] if distances[i] < GATE]
        return [Match(name, i, innovations[i], jacobian, noises[i], belief.pose) for i in nearest]

    def _is_rigid(self, a: Match, b: Match, edges: Edges) -> bool:
        """Whether two edges are as far apart as their corners, which needs no pose."""
        gap = edges.points[a.edge] - edges.points[b.edge]
        length, mapped = math.hypot(*gap), math.dist(self._place(a.corner), self._place(b.corner))
        return bool((length - mapped) ** 2 * length**2 < 9 * gap @ (a.noise + b.noise) @ gap)

    def _overwrite(self, edges: Edges) -> bool:
        """Triangulate from the first pair whose corners each have an edge within a fixed radius."""
        seen, mapped = edges.points @ [1, 1j], se2.transform(self.pose, edges.points) @ [1, 1j]
        gaps = {name: np.abs(mapped - complex(*self._place(name))) for name in self._in_view(self.beliefs[0], edges)}
        nearest = {name: seen[gap.argmin()] for name, gap in gaps.items() if gap.min() < self.settings.paper_radius}
        pairs = [pair for zone in self.corners.zones for pair in zone.pairs if set(pair) <= nearest.keys()]
        for a, b in sorted(pairs, key=lambda pair: -math.dist(*map(self._place, pair))):  # the widest is the surest
            if nearest[a] != nearest[b]:
                first, second = complex(*self._place(a)), complex(*self._place(b))
                yaw = np.angle((second - first) / (nearest[b] - nearest[a]))
                place = (first + second - np.exp(1j * yaw) * (nearest[a] + nearest[b])) / 2
                self.start_at(se2.pose(place.real, place.imag, yaw), np.diag([0.1, 0.1, 0.05]) ** 2)
                return True
        return False

    def _expects_a_corner(self, edges: Edges) -> bool:
        """Whether a corner is at a good distance, in the direction that edges were found in."""
        looking = np.mean((edges.points - edges.origin) @ [1, 1j])
        places = [self.beliefs[0].expect(self._place(name))[0] for name in self._in_view(self.beliefs[0], edges)]
        due = (np.reshape(places, (-1, 2)) - edges.origin) @ [1, 1j]
        return bool(np.any((np.abs(np.angle(due / looking)) < 0.6) & (np.abs(due) > 1.2) & (np.abs(due) < 3.8)))

    def _place(self, name: str) -> tuple[float, float]:
        corner = self.corners.corners[name]
        return corner.x, corner.y

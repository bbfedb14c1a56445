"""Dead reckoning, corrected where vertical edges match the corners of the floor plan."""

import math
from dataclasses import replace
from itertools import combinations
from typing import Literal

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Edges, Estimate, Odometry, Status
from wayfix.core.reliability import MAX_TRACKING_ERROR, expected_error, radius_99, rated
from wayfix.estimation.fusion import mixture
from wayfix.estimation.fusion.hypothesis import POSE
from wayfix.estimation.odometry import bias
from wayfix.estimation.odometry.choice import NO_MOTION_FOUND, VISION, VISION_IS_SUSPECT, WHEELS, Choice
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.odometer import Moment
from wayfix.sensors.corners.belief import Belief, Match, evidence_of, reduce_beliefs
from wayfix.sensors.corners.paper import triangulate
from wayfix.sensors.corners.walls import Novelty, Walls
from wayfix.site.corners import CornerMap

GATE = 12.0  # squared Mahalanobis distance within which an edge may be a corner
MAX_EDGES_A_CORNER = 3  # The nearest so many are tried, which bounds the work in a crowd.
RIGID_SIGMAS = 3.0  # by which the distance between two edges may differ from that between their corners
PREVAILS = 0.9  # the probability from which the likeliest belief alone gives the pose
NEW_VIEW = 0.08  # metres plus radians of motion before edges count again
MIN_BRIDGED_MOTION = 0.25  # metres plus radians. A total that stopped with its messages shows less over a silence.
CLAIM_RADIUS = 6.0  # m, beyond which a corner is well out of sight, so that matching it again is new proof
REPEAT_DISCOUNT = 0.9  # the share of the log-odds that is taken back from matching the same corner again
MISSES_DEGRADED = 40  # views in a row with corners due and none matched: at least 3 m of driving
MISSES_LOST = 120  # likewise, at least 10 m

# Margins for the errors of the pose and the edges, in choosing the corners to try.
ZONE_MARGIN = 1.0  # m outside a zone in which its pairs still count
DEPTH_MARGIN = 0.5  # m beyond the farthest edge: a few times its error
MIN_POSE_MARGIN = 0.1  # m, besides twice the pose's expected error
MAX_RANGE_MARGIN = 3.0  # m beyond that depth, however uncertain the pose is, which bounds the work

# A corner is due where it can hardly be missed: well inside the camera's view and the edges' range of 1 to 4 m.
MAX_DUE_BEARING = 0.6  # rad
MIN_DUE_RANGE = 1.2  # m
MAX_DUE_RANGE = 3.8  # m

VISION_NOISE = OdometryNoise(drive="omnidirectional", distance_noise=0.015, turn_noise=0.01, drift_noise=0.003)
UNKNOWN_COVARIANCE = np.diag([1e4, 1e4, 3.0])  # before a start pose is given
PAPER_COVARIANCE = np.diag([0.1, 0.1, 0.05]) ** 2  # of a pose that `paper` has triangulated
MAP_VARIANCES = np.diag([1.0, 1.0, 0.1])  # in corner_sigma^2: the map's own error, which no number of views lessens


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
    """Return edges that were seen from a pose, in the frame that the pose is given in."""
    turn = se2.transform(se2.pose(yaw=frame[2]), np.eye(2))
    origin = se2.transform(frame, edges.origin)
    points = se2.transform(frame, edges.points)
    return Edges(edges.stamp, origin, points, turn.T @ edges.covariances @ turn)


class CornerRefinement:
    """Keeps several beliefs, as a door frame passes for a corner until the corner's neighbours fail to show."""

    def __init__(self, corners: CornerMap, settings: RefinementSettings) -> None:
        self.corners = corners
        self.settings = settings
        self.beliefs = [Belief.at(se2.pose(), UNKNOWN_COVARIANCE)]
        """The likeliest is first."""
        self._walls = Walls(corners, settings.corner_sigma)
        self._novelty = Novelty()
        self._odometry = se2.pose()  # the sum of all steps
        self._is_started = False
        self._is_coasting = False
        self._before_silence: tuple[Moment, list[Belief]] | None = None  # when odometry last counted, while coasting
        self._motion_since_view = NEW_VIEW
        self._misses = 0

    @property
    def pose(self) -> Floats:
        """The likeliest belief's, once it prevails. Until then their mean, which is never as wrong as the wrong one."""
        return self._summary().pose

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.beliefs = [Belief.at(pose, covariance)]
        self._is_started = True
        self._before_silence = None
        self._misses = 0

    def move_between(self, then: Moment, now: Moment, odometry: Odometry | None = None) -> None:
        """Predict from one moment to another: by odometry where there is any, and else by the last velocity.

        `odometry` is the message that has brought the step, if one has.
        """
        if then.counted and not now.counted:
            self._before_silence = (then, self.beliefs)
        before = self.beliefs[0].pose
        self.beliefs = self._predicted(self.beliefs, then, now, odometry)
        self._is_coasting = not now.counted
        self._count(se2.between(before, self.beliefs[0].pose))
        if now.counted and self._before_silence:
            self._bridge_silence(*self._before_silence, now, odometry)
            self._before_silence = None

    def move(self, step: Floats, by_vision: bool) -> None:
        """Predict by a step alone, for a caller that has no moments. A camera's step has smaller biases."""
        noise = (VISION_NOISE if by_vision else self.settings).covariance(step)
        slopes = bias.effects(step) * (bias.SENSOR_SHARES if by_vision else 1.0)
        self.beliefs = [belief.driven(step, noise, slopes) for belief in self.beliefs]
        self._is_coasting = False
        self._count(step)

    def refine(self, edges: Edges) -> bool:
        """Correct by edges that are in the base's present frame, and return whether they matched a corner."""
        if not self._is_started or not len(edges.points):
            return False
        if self.settings.method == "paper":
            return self._overwrite(edges)
        if not self._is_coasting and self._motion_since_view < NEW_VIEW:
            return False
        self._motion_since_view = 0.0
        novelty = self._novelty.of(edges, self._odometry)
        children = [child for belief in self.beliefs for child in self._explain(belief, edges, novelty)]
        self.beliefs = reduce_beliefs(children, mixture.MAX_HYPOTHESES)
        refined = bool(self.beliefs[0].matched)
        self._misses = 0 if refined else self._misses + self._expects_a_corner(edges)
        return refined

    def estimate(self, stamp: int, refined: bool) -> Estimate:
        """Return the present estimate. `refined` is what `refine` has just returned."""
        summary = self._summary()
        covariance = mixture.spread_about(summary.state, self.beliefs)[POSE, POSE]
        covariance += MAP_VARIANCES * self.settings.corner_sigma**2
        estimate = rated(stamp, summary.pose, covariance, self._status(), "corner_refinement", cause=self._cause())
        matched = self.beliefs[0].matched
        if not refined:
            return estimate if matched else replace(estimate, evidence=Evidence())
        is_sure = matched and self._prevails()  # Until then an edge may as well be a door frame.
        return replace(estimate, note="refined", evidence=evidence_of(matched) if is_sure else Evidence())

    def _predicted(self, beliefs: list[Belief], then: Moment, now: Moment, odometry: Odometry | None) -> list[Belief]:
        noise = self._own_noise(odometry) if odometry and then.counted and now.counted else None
        if noise is None:
            return [belief.moved(then, now) for belief in beliefs]
        step, _ = now.since(then)
        covariance = noise.covariance(step)
        slopes = now.bias_slopes_since(then)
        return [belief.driven(step, covariance, slopes) for belief in beliefs]

    def _bridge_silence(self, then: Moment, beliefs: list[Belief], now: Moment, odometry: Odometry | None) -> None:
        """Add the beliefs from before a silence, moved by odometry, if its total has gone on counting meanwhile."""
        step, _ = now.since(then)
        if se2.amount_of_motion(step) >= MIN_BRIDGED_MOTION:
            bridged = self._predicted(beliefs, then, now, odometry)
            self.beliefs = reduce_beliefs([*self.beliefs, *bridged], mixture.MAX_HYPOTHESES)

    def _own_noise(self, odometry: Odometry) -> OdometryNoise | None:
        """Return the noise of a step that wheels or a camera have measured, or None to take what the odometry states.

        The gate states enough to cover its drift where nothing corrects it. With that much noise, more door frames pass
        for corners.
        """
        if odometry.source == WHEELS:
            return self.settings
        is_measured = Choice(odometry.source, odometry.reason) not in (NO_MOTION_FOUND, VISION_IS_SUSPECT)
        return VISION_NOISE if odometry.source == VISION and is_measured else None

    def _count(self, step: Floats) -> None:
        self._odometry = se2.compose(self._odometry, step)
        self._motion_since_view += float(np.abs(step).sum())

    def _prevails(self) -> bool:
        return bool(mixture.probabilities(self.beliefs)[0] > PREVAILS)

    def _summary(self) -> Belief:
        return self.beliefs[0] if self._prevails() else mixture.merged(self.beliefs)

    def _status(self) -> Status:
        """Return the status by the matches alone. The covariance may lower it."""
        if not self._is_started:
            return Status.INITIALIZING
        if self._misses > MISSES_LOST:
            return Status.LOST
        return Status.DEGRADED if self._misses > MISSES_DEGRADED else Status.TRACKING

    def _cause(self) -> Cause:
        """Return what most limits the pose."""
        if not self._is_started:
            return Cause.NO_POSE
        if self._is_coasting:
            return Cause.NO_ODOMETRY
        if self._misses > MISSES_DEGRADED:
            return Cause.CONTRADICTED
        is_sharp = radius_99(self.beliefs[0].pose_covariance) <= MAX_TRACKING_ERROR
        return Cause.AMBIGUOUS if is_sharp and not self._prevails() else Cause.UNCONFIRMED

    def _explain(self, belief: Belief, edges: Edges, novelty: Floats) -> list[Belief]:
        """Return a belief's children: those in which no edge is a corner, and one for each match and each pair."""
        nearby = {name for name in belief.claimed if math.dist(belief.pose[:2], self._place(name)) < CLAIM_RADIUS}
        parent = replace(belief, weight=0.0, matched=(), claimed=frozenset(nearby))
        on_walls = self._walls.explain(parent, edges, novelty)
        wall_fit = float(np.logaddexp.reduce([child.weight for child in on_walls]))
        on_corners = [parent.given(matches) for matches in self._explanations(belief, edges)]

        # A door frame stays where it is too, so matching the same corner again is hardly further proof.
        repeat_odds = sum(math.exp(child.weight) for child in on_corners if child.claimed == nearby)
        prior = belief.weight - REPEAT_DISCOUNT * math.log1p(repeat_odds)
        return [child.weighed(prior) for child in on_walls] + [child.weighed(prior + wall_fit) for child in on_corners]

    def _explanations(self, belief: Belief, edges: Edges) -> list[list[Match]]:
        """Return each single match, and each two whose corners the map lists as a pair."""
        matches = [match for name in self._in_view(belief, edges) for match in self._matches(belief, name, edges)]
        zones = [zone for zone in self.corners.zones if zone.holds(belief.pose, ZONE_MARGIN)]
        pairs = {frozenset(pair) for zone in zones for pair in zone.pairs}
        return [[match] for match in matches] + [
            [a, b]
            for a, b in combinations(matches, 2)
            if a.edge != b.edge and frozenset((a.corner, b.corner)) in pairs and self._is_rigid(a, b, edges)
        ]

    def _in_view(self, belief: Belief, edges: Edges) -> list[str]:
        """Return the corners that these edges could be."""
        eye = se2.compose(belief.pose, se2.pose(*edges.origin))
        farthest = float(np.hypot(*(edges.points - edges.origin).T).max()) + DEPTH_MARGIN
        margin = MIN_POSE_MARGIN + 2 * expected_error(belief.covariance)
        names = self.corners.in_view(eye, math.pi, farthest, margin)
        return [name for name in names if math.dist(eye[:2], self._place(name)) < farthest + MAX_RANGE_MARGIN]

    def _matches(self, belief: Belief, name: str, edges: Edges) -> list[Match]:
        """Return the edges within a corner's search radius, which follows the uncertainty of both pose and edge."""
        expected, jacobian = belief.expect(self._place(name))
        noises = edges.covariances + np.eye(2) * self.settings.corner_sigma**2
        innovations = edges.points - expected
        spreads = noises + jacobian @ belief.covariance @ jacobian.T
        distances = np.sum(innovations * np.linalg.solve(spreads, innovations[..., None])[..., 0], axis=1)
        nearest = [int(i) for i in np.argsort(distances)[:MAX_EDGES_A_CORNER] if distances[i] < GATE]
        return [Match(name, i, innovations[i], jacobian, noises[i], belief.pose) for i in nearest]

    def _is_rigid(self, a: Match, b: Match, edges: Edges) -> bool:
        """Return whether two edges are as far apart as their corners, which needs no pose."""
        gap = edges.points[a.edge] - edges.points[b.edge]
        length = math.hypot(*gap)
        mapped = math.dist(self._place(a.corner), self._place(b.corner))
        return bool((length - mapped) ** 2 * length**2 < RIGID_SIGMAS**2 * gap @ (a.noise + b.noise) @ gap)

    def _overwrite(self, edges: Edges) -> bool:
        """Replace the pose as the paper does, and return whether a pair of corners gave one."""
        in_view = self._in_view(self.beliefs[0], edges)
        pose = triangulate(self.corners, in_view, self.pose, edges, self.settings.paper_radius)
        if pose is not None:
            self.start_at(pose, PAPER_COVARIANCE)
        return pose is not None

    def _expects_a_corner(self, edges: Edges) -> bool:
        """Return whether a corner is at a good distance, in the direction that edges were found in."""
        looking = np.mean((edges.points - edges.origin) @ [1, 1j])
        places = [self.beliefs[0].expect(self._place(name))[0] for name in self._in_view(self.beliefs[0], edges)]
        due = (np.reshape(places, (-1, 2)) - edges.origin) @ [1, 1j]
        is_ahead = np.abs(np.angle(due / looking)) < MAX_DUE_BEARING
        return bool(np.any(is_ahead & (np.abs(due) > MIN_DUE_RANGE) & (np.abs(due) < MAX_DUE_RANGE)))

    def _place(self, name: str) -> tuple[float, float]:
        corner = self.corners.corners[name]
        return corner.x, corner.y

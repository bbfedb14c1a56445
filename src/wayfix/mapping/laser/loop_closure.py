"""Loop closure by laser: finding where a drive comes back to an earlier place.

Each new submap's key frames are matched against the nearest earlier submaps. A match that agrees with the pose graph
is accepted at once. One that would move the trajectory must be shared by several key frames, and must survive
backtracking: the earlier key frames are matched too, going back along the drive. That keeps identical aisles apart,
because back where the robot turned from one aisle into the next, odometry knows that they are two.
"""

import math
from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.core.reliability import expected_error
from wayfix.mapping.laser.submaps import KeyFrame, Submap, SubmapMatch
from wayfix.mapping.pose_graph import OUTLIER_CHI_SQUARE, Edge, PoseGraph
from wayfix.sensors.laser.hypotheses import DECISIVE_LOG_ODDS, student_t_penalty
from wayfix.sensors.laser.search import CELL_COVARIANCE, LOCAL_RADIUS, same_place

# How many of the nearest earlier submaps are considered for each new one.
CANDIDATE_SUBMAPS = 12
# How many of those get a local search, and how many a global one. The searches take most of the time.
SEARCHED_SUBMAPS = 3
# Metres between two poses within which they may see the same walls.
OVERLAP_DISTANCE = 4.0
# How many standard deviations of drift a search allows for.
SEARCH_SIGMAS = 3
# Added to the graph's covariance wherever that sets a window or a gate (15 cm and 0.03 rad), as it may be near zero.
WINDOW_MARGIN = np.diag([0.15, 0.15, 0.03]) ** 2
# The metres and radians within which a match counts as pinning its key frame: twice a cell of the search.
PINNED = 2 * np.sqrt(CELL_COVARIANCE.diagonal())
# Odometry has heavy tails: after a mishap that it did not notice, it may be off by four times its standard deviation.
COVARIANCE_INFLATION = 16

# The share of a key frame's surfaces that a match must put on walls: twice what a wrong pose does by chance.
MIN_SHARE_ON_WALLS = 0.6
# Added to each match's covariance (2 cm and 5 mrad), for the drift within a submap.
SUBMAP_DISTORTION = np.diag([0.02, 0.02, 0.005]) ** 2
# How many key frames must agree before the trajectory is moved: most of a submap's five.
MIN_AGREEING_FRAMES = 3
# Backtracking has left the earlier submaps when this many key frames in a row do not match them.
MAX_BACKTRACK_MISSES = 3
# Metres from a pose that backtracking has refuted within which it would only fail the same way again.
REFUTED_RADIUS = LOCAL_RADIUS / 2


class Neighbour(NamedTuple):
    """An earlier submap near a node."""

    submap: Submap
    distance: float
    """Metres to its nearest key frame."""
    covariance: Floats
    """Of the node relative to that key frame, according to the graph."""


class Closure(NamedTuple):
    """A proposed loop closure, from an earlier submap to a key frame."""

    node: int
    edge: Edge
    pose: Floats
    """Where it would put the key frame's node on the map."""
    match: SubmapMatch


class LoopCloser:
    """Keeps a graph's submaps, and finds the edges that join one of them to earlier ones."""

    def __init__(self, graph: PoseGraph) -> None:
        self.graph = graph
        self.submaps: list[Submap] = []
        self._frames: list[KeyFrame] = []
        self._frame_nodes: Ints = np.empty(0, int)
        self._frame_submaps: Ints = np.empty(0, int)  # for each key frame, the index of its submap
        self._refuted: dict[int, list[Floats]] = {}  # for a node, the poses from which backtracking has failed
        self._base_submaps: int | None = None  # while a segment is being joined: how many there were before
        self._way_back: Sequence[KeyFrame] = ()  # the key frames that led to the submap in hand, the nearest last

    def closures(self, submap: Submap) -> list[Edge]:
        """Return the loop closures from earlier submaps to a drive's next one, and keep it for later ones."""
        self._base_submaps = None
        self._way_back = self._frames
        edges = self._search(submap)
        self.keep(submap)
        return edges

    def closures_to_base(self, submap: Submap, base_submaps: int, way_back: Sequence[KeyFrame]) -> list[Edge]:
        """Return the loop closures from the first so many submaps to one of a segment that has been joined to them.

        `way_back` has the key frames from where the segment was joined up to this submap.
        """
        self._base_submaps = base_submaps
        self._way_back = way_back
        return self._search(submap)

    def keep(self, submap: Submap) -> None:
        """Keep a submap for later ones to close loops with."""
        self.submaps.append(submap)
        if len(submap.local_map.surfels):
            self._frame_nodes = np.append(self._frame_nodes, [frame.node for frame in submap.frames])
            self._frame_submaps = np.append(self._frame_submaps, [len(self.submaps) - 1] * len(submap.frames))
            self._frames += submap.frames

    def _search(self, submap: Submap) -> list[Edge]:
        node = submap.middle_frame.node
        groups: list[list[Edge]] = []  # the closures to each neighbour
        unmatched: list[Neighbour] = []
        for rank, neighbour in enumerate(self._neighbours(node, self.graph.poses[node], CANDIDATE_SUBMAPS)):
            found = []
            if rank < SEARCHED_SUBMAPS and _may_overlap(neighbour):
                found = self._search_locally(submap, neighbour)
            if not found and _may_overlap_after_large_drift(neighbour):
                unmatched.append(neighbour)
            groups.append(found)
        is_tied_here = any(_is_sharp(edge) for group in groups for edge in group)
        for neighbour in [] if is_tied_here else unmatched[:SEARCHED_SUBMAPS]:
            if found := self._search_globally(submap, neighbour):
                groups.append(found)
                break
        return self._without_contradictions(groups)

    def _without_contradictions(self, groups: list[list[Edge]]) -> list[Edge]:
        """Return the closures of all groups. If two would move the trajectory to different places, neither may."""
        moving = [group for group in groups if not all(map(self._leaves_in_place, group))]
        pairs = (pair for one, other in combinations(moving, 2) for pair in product(one, other))
        is_ambiguous = any(self._contradict(*pair) for pair in pairs)
        return [edge for group in groups for edge in group if not is_ambiguous or self._leaves_in_place(edge)]

    def _leaves_in_place(self, edge: Edge) -> bool:
        pose, _ = self._on_map(edge)
        return same_place(pose, self.graph.poses[edge.second])

    def _contradict(self, one: Edge, other: Edge) -> bool:
        """Return whether two closures put one key frame further apart than their covariances allow."""
        if one.second != other.second:
            return False
        pose, covariance = self._on_map(one)
        other_pose, other_covariance = self._on_map(other)
        offset = se2.difference(pose, other_pose)
        gate = covariance + other_covariance + WINDOW_MARGIN
        return bool(offset @ np.linalg.solve(gate, offset) > OUTLIER_CHI_SQUARE)

    def _on_map(self, edge: Edge) -> tuple[Floats, Floats]:
        """Return the pose and the covariance on the map that a closure gives its key frame."""
        anchor = self.graph.poses[edge.first]
        to_map = se2.rotation(anchor[2])
        return se2.compose(anchor, edge.step), to_map @ edge.covariance @ to_map.T

    def _neighbours(self, node: int, pose: Floats, count: int) -> list[Neighbour]:
        """Return up to `count` earlier submaps, by their distance from a pose that the node may have.

        The submap just before the node's own is left out: laser odometry has joined those two already.
        """
        own_submap = self._frame_submaps[self._frame_nodes >= node].min(initial=len(self.submaps))
        is_earlier = self._frame_submaps < (own_submap - 1 if self._base_submaps is None else self._base_submaps)
        nodes = self._frame_nodes[is_earlier]
        submaps = self._frame_submaps[is_earlier]

        dx, dy = (self.graph.poses[nodes, :2] - pose[:2]).T
        distances = np.hypot(dx, dy)
        by_distance = np.argsort(distances)
        _, first_of_each_submap = np.unique(submaps[by_distance], return_index=True)
        nearest = by_distance[np.sort(first_of_each_submap)[:count]]

        covariances = self.graph.covariances(node, nodes[nearest])
        return [
            Neighbour(self.submaps[submaps[i]], distances[i], covariance)
            for i, covariance in zip(nearest, covariances, strict=True)
        ]

    def _search_locally(self, submap: Submap, neighbour: Neighbour) -> list[Edge]:
        """Search for each key frame round the pose that the graph gives it.

        If both ends of the submap are pinned just there, so is all between them, and matching the middle will do.
        """
        window = neighbour.covariance + WINDOW_MARGIN

        def matched(frames: list[KeyFrame], window: Floats | None) -> list[Closure]:
            closures = (self._match(frame, self.graph.poses[frame.node], neighbour.submap, window) for frame in frames)
            return [closure for closure in closures if closure]

        between = submap.frames[1:-1]
        ends = matched([*submap.frames[:1], *submap.frames[1:][-1:]], window)
        if sum(map(self._is_pinned_in_place, ends)) == 2:
            return [closure.edge for closure in ends + matched(between[len(between) // 2 :][:1], None)]
        return self._verified(sorted(ends + matched(between, window), key=lambda each: each.node), neighbour.covariance)

    def _is_pinned_in_place(self, closure: Closure) -> bool:
        """Return whether a closure leaves its key frame where the graph has it, and allows no other place nearby."""
        return _is_sharp(closure.edge) and same_place(closure.pose, self.graph.poses[closure.node])

    def _search_globally(self, submap: Submap, neighbour: Neighbour) -> list[Edge]:
        """Search the whole neighbour for the middle key frame. If it fits one place only, match the others there."""
        middle = submap.middle_frame
        matches = neighbour.submap.locate_anywhere(middle)
        if not matches or not _is_good(matches[0]) or _competitors(matches):
            return []
        anchor = neighbour.submap.frames[0]
        middle_pose = se2.compose(self.graph.poses[anchor.node], se2.between(anchor.beams.pose, matches[0].pose))
        closures = [
            self._match(frame, self._moved_along(frame.node, middle.node, middle_pose), neighbour.submap, None)
            for frame in submap.frames
        ]
        return self._verified([closure for closure in closures if closure], neighbour.covariance)

    def _match(self, frame: KeyFrame, guess: Floats, earlier: Submap, window: Floats | None) -> Closure | None:
        """Match a key frame to an earlier submap, round a guess of its pose on the map.

        `window` is the covariance to search within. Without it, the guess is only refined.
        """
        poses = self.graph.poses
        # The edge starts at the submap's nearest key frame, whose pose is known both on the map and in the submap.
        anchor = min(earlier.frames, key=lambda other: math.dist(poses[other.node, :2], guess[:2]))
        guess_in_submap = se2.compose(anchor.beams.pose, se2.between(poses[anchor.node], guess))
        matches = earlier.locate(frame, guess_in_submap, window)
        if not matches or not _is_good(matches[0]):
            return None
        best = matches[0]

        # Poses that fit nearly as well, as along a corridor, widen the covariance in their direction.
        offsets = [se2.difference(other.pose, best.pose) for other in _competitors(matches)]
        covariance = best.covariance + SUBMAP_DISTORTION + sum(np.outer(offset, offset) for offset in offsets)
        to_anchor = se2.rotation(-anchor.beams.pose[2])
        step = se2.between(anchor.beams.pose, best.pose)
        edge = Edge(anchor.node, frame.node, step, to_anchor @ covariance @ to_anchor.T, robust=True)
        return Closure(frame.node, edge, se2.compose(poses[anchor.node], step), best)

    def _verified(self, closures: list[Closure], covariance: Floats) -> list[Edge]:
        """Choose among the closures between two submaps: the largest group that agrees, if it passes every test,
        and else those that leave their key frames where the graph has them.
        """
        confirming = [closure for closure in closures if same_place(closure.pose, self.graph.poses[closure.node])]
        plausible = [closure for closure in closures if self._is_plausible(closure.node, closure.pose, covariance)]
        groups = [[other for other in plausible if self._agree(one, other)] for one in plausible]
        consensus = max(groups, key=len, default=[])
        is_majority = len(consensus) >= MIN_AGREEING_FRAMES and len(consensus) > len(confirming)
        is_decisive = is_majority and any(self._outweighs_odometry(closure, covariance) for closure in consensus)
        if is_decisive and self._survives_backtracking(consensus[0].node, consensus[0].pose):
            return [closure.edge for closure in consensus]
        return [closure.edge for closure in confirming]

    def _agree(self, one: Closure, other: Closure) -> bool:
        """Return whether two closures would move the trajectory in the same way."""
        return same_place(self._moved_along(other.node, one.node, one.pose), other.pose)

    def _moved_along(self, node: int, moved_node: int, moved_pose: Floats) -> Floats:
        """Return where a node would be if the trajectory moved rigidly, so that `moved_node` is at `moved_pose`."""
        step = se2.between(self.graph.poses[moved_node], self.graph.poses[node])
        return se2.compose(moved_pose, step)

    def _outweighs_odometry(self, closure: Closure, covariance: Floats) -> bool:
        """Return whether a match may move the trajectory.

        One that would be decisive in any building may. One of a few posts, which is decisive only because posts are
        rare, must also pay for the drift that it implies.
        """
        offset = se2.difference(closure.pose, self.graph.poses[closure.node])
        mahalanobis_squared = float(offset @ np.linalg.solve(covariance + WINDOW_MARGIN, offset))
        after_drift = closure.match.log_odds - student_t_penalty(mahalanobis_squared)
        return max(closure.match.fit.log_odds, after_drift) > DECISIVE_LOG_ODDS

    def _is_plausible(self, node: int, pose: Floats, covariance: Floats) -> bool:
        """Return whether drift can explain the gap between this pose and the node's pose in the graph."""
        offset = se2.difference(pose, self.graph.poses[node])
        gate = COVARIANCE_INFLATION * covariance + WINDOW_MARGIN
        return bool(offset @ np.linalg.solve(gate, offset) < OUTLIER_CHI_SQUARE)

    def _survives_backtracking(self, node: int, pose: Floats) -> bool:
        """Follow the drive back from a proposed pose of a node, for as long as it matches the earlier submaps.

        If it still matches where the robot cannot have been, the place only looks the same, and the pose is refuted.
        """
        visited = [(node, pose)]
        misses = 0
        for frame in reversed(self._way_back):
            pose = self._moved_along(frame.node, node, pose)
            node = frame.node
            if self._is_refuted(node, pose):
                self._refute(visited)
                return False
            if misses == MAX_BACKTRACK_MISSES or same_place(pose, self.graph.poses[node]):
                return True
            neighbours = self._neighbours(node, pose, count=1)
            if not neighbours:
                return True
            closure = self._match(frame, pose, neighbours[0].submap, None)
            if closure:
                pose = closure.pose
                misses = 0
            else:
                misses += 1
            visited.append((node, pose))
            if closure and not self._is_plausible(node, pose, neighbours[0].covariance):
                self._refute(visited)
                return False
        return True

    def _is_refuted(self, node: int, pose: Floats) -> bool:
        return any(math.dist(pose[:2], other[:2]) < REFUTED_RADIUS for other in self._refuted.get(node, ()))

    def _refute(self, visited: list[tuple[int, Floats]]) -> None:
        for node, pose in visited:
            self._refuted.setdefault(node, []).append(pose)


def _is_sharp(edge: Edge) -> bool:
    return bool((SEARCH_SIGMAS**2 * edge.covariance.diagonal() < PINNED**2).all())


def _may_overlap(neighbour: Neighbour) -> bool:
    return neighbour.distance < OVERLAP_DISTANCE + SEARCH_SIGMAS * expected_error(neighbour.covariance)


def _may_overlap_after_large_drift(neighbour: Neighbour) -> bool:
    """Return whether the worst drift is beyond a local search, and enough to bring the two submaps together."""
    worst_drift = SEARCH_SIGMAS * expected_error(COVARIANCE_INFLATION * neighbour.covariance)
    return worst_drift > max(LOCAL_RADIUS, neighbour.distance - OVERLAP_DISTANCE)


def _is_good(match: SubmapMatch) -> bool:
    return match.fit.mapped_share > MIN_SHARE_ON_WALLS and match.log_odds > DECISIVE_LOG_ODDS


def _competitors(matches: list[SubmapMatch]) -> list[SubmapMatch]:
    """Return the matches at other places that the best one, which comes first, does not clearly beat."""
    best, *others = matches
    least_log_odds = best.log_odds - DECISIVE_LOG_ODDS
    return [other for other in others if other.log_odds > least_log_odds and not same_place(other.pose, best.pose)]

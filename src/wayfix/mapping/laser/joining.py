"""Joining segments: finding where one lies on the map of the others, and making sure of it.

A pose for one key frame is proposed by a search of the whole map, or by odometry across the break. From there the
segment is followed both ways, and each key frame is matched to the map. A place that only looks the same is found out
further on, where the segment sees walls that the map has not, or sees through those that it has.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.mapping.laser.agreement import Agreement
from wayfix.mapping.laser.graph import LaserGraph, MapPose, Part
from wayfix.mapping.laser.loop_closure import MIN_SHARE_ON_WALLS, WINDOW_MARGIN
from wayfix.mapping.laser.segments import SUBMAP_FRAMES
from wayfix.mapping.laser.submaps import GRID_RESOLUTION
from wayfix.sensors.laser.hypotheses import DECISIVE_LOG_ODDS, is_same_area
from wayfix.sensors.laser.map_fit import MapFit
from wayfix.sensors.laser.search import CELL_COVARIANCE, Candidate, Search

# The largest grid that is searched. A larger site is drawn with larger cells.
MAX_SEARCHED_CELLS = 40_000_000
# How many of a segment's key frames are searched for, evenly spread. One in each submap, if it has fewer.
SEARCHED_FRAMES = 40
# How many of the places that a search finds are followed: the best, and those that may be its twins.
FOLLOWED_PLACES = 5
# The segment is followed until this many key frames in a row have not matched. By then it has left the map, or
# contradicted it. Further on its own drift would count against it.
MAX_UNMATCHED_FRAMES = 2 * SUBMAP_FRAMES

# The share of all the surfaces on the way that must lie on the map's walls.
MIN_AGREEMENT = 0.8
# The log-odds that the key frames on the way must sum to. Those of a submap share their surfaces, so this is worth
# one submap that is four times decisive. For the pose that odometry gives, a single decisive key frame is enough.
MIN_LOG_ODDS = 4 * DECISIVE_LOG_ODDS * SUBMAP_FRAMES
# The best walk must have this many times the log-odds of any that puts the same key frames elsewhere.
MIN_LEAD = 2


class _Map(NamedTuple):
    """The map of the segments that are joined so far."""

    search: Search
    agreement: Agreement

    @classmethod
    def of(cls, base: LaserGraph) -> "_Map":
        area = np.ptp(base.poses[1:, :2], axis=0).prod()
        resolution = max(GRID_RESOLUTION, math.sqrt(area / MAX_SEARCHED_CELLS))
        agreement = Agreement(base.draw(base.key_scans, resolution, se2.pose()).grid)
        return cls(Search(agreement.walls, base.closer.submaps[0].range_sigma), agreement)


class _Walk(NamedTuple):
    """How a graph's key frames fit a map, on the way from one proposed pose."""

    poses: dict[int, Floats]
    """Of the nodes that matched, in the frame of the walls."""
    fit: MapFit
    """Summed over all the nodes on the way."""
    log_odds: float

    def is_convincing(self, min_log_odds: float) -> bool:
        return self.fit.mapped_share >= MIN_AGREEMENT and self.log_odds >= min_log_odds

    def contradicts(self, other: "_Walk") -> bool:
        """Return whether another walk has most of the nodes that both have matched in another place."""
        shared = self.poses.keys() & other.poses.keys()
        return 2 * sum(not is_same_area(self.poses[node], other.poses[node]) for node in shared) > len(shared)


def join_all(graphs: list[LaserGraph]) -> tuple[LaserGraph, list[LaserGraph]]:
    """Join the graphs that can be. Return the longest of the results, and the others."""
    waiting = sorted(graphs, key=lambda graph: -graph.metres())
    joined = []
    while waiting:
        base = waiting.pop(0)
        waiting = join_to(base, waiting)
        joined.append(base)
    longest, *others = sorted(joined, key=lambda graph: -graph.metres())
    return longest, others


def join_to(base: LaserGraph, others: list[LaserGraph]) -> list[LaserGraph]:
    """Let a graph absorb each of the others that lies on its map, as that grows. Return those that are left."""
    while others and base.key_scans:
        on = _Map.of(base)
        placings = [(other, _place(other, base, on)) for other in others]
        others = [other for other, placed in placings if not placed]
        if len(others) == len(placings):
            break
        for other, placed in placings:
            if placed:
                base.absorb(other, placed)
    return others


def place_on(base: LaserGraph, other: LaserGraph) -> dict[int, MapPose]:
    """Return where some nodes of another graph lie on a graph's map, if that is sure. Neither graph is changed."""
    return _place(other, base, _Map.of(base)) if base.key_scans else {}


def _place(other: LaserGraph, base: LaserGraph, on: _Map) -> dict[int, MapPose]:
    """Return the poses on the base's map of some nodes of another graph, or none if there is no sure place for it."""
    walk = _walk_by_odometry(other, base, on) or _walk_by_search(other, on)
    if not walk:
        return {}
    return {node: MapPose(*on.search.walls.to_map(pose, CELL_COVARIANCE)) for node, pose in walk.poses.items()}


def _walk_by_odometry(other: LaserGraph, base: LaserGraph, on: _Map) -> _Walk | None:
    """Try the pose that odometry gives across a break, in case the robot went on from where it was."""
    for node, pose in _poses_across_breaks(other, base):
        seed, _ = on.search.walls.from_map(pose, CELL_COVARIANCE)
        beams = other.frames[node - 1].beams
        candidates = on.search.refine([seed, *on.search.near(seed, WINDOW_MARGIN, beams)], beams.surfaces)
        # Along a corridor many poses fit alike, and then the one that is nearest to odometry's stands.
        best = [each for each in candidates if each.fit.log_odds > candidates[0].fit.log_odds - DECISIVE_LOG_ODDS]
        nearest = min(best, key=lambda each: math.dist(each.pose[:2], seed[:2]))
        walk = _walk(other, node, nearest.pose, on)
        if walk.is_convincing(DECISIVE_LOG_ODDS):
            return walk
    return None


def _poses_across_breaks(other: LaserGraph, base: LaserGraph) -> Iterator[tuple[int, Floats]]:
    """Yield a node of the other graph, and its pose by odometry from the base, for each break between the two."""
    for ours in other.parts:
        for theirs in base.parts:
            if ours.segment.follows is theirs.segment:
                node = _first_node(ours)
                base_node = _last_node(theirs)
            elif theirs.segment.follows is ours.segment:
                node = _last_node(ours)
                base_node = _first_node(theirs)
            else:
                continue
            step = se2.between(base.frames[base_node - 1].beams.pose, other.frames[node - 1].beams.pose)
            yield node, se2.compose(base.poses[base_node], step)


def _first_node(part: Part) -> int:
    """Return a segment's first key frame that has surfaces. That of its first scan has none yet."""
    return min(part.offset + 2, _last_node(part))


def _last_node(part: Part) -> int:
    return part.offset + len(part.segment.key_scans)


def _walk_by_search(other: LaserGraph, on: _Map) -> _Walk | None:
    """Search the whole map for key frames all along a graph. Return the best walk, unless it has a twin."""
    submaps = other.closer.submaps
    walks: list[_Walk] = []
    for submap in submaps[:: len(submaps) // SEARCHED_FRAMES + 1]:
        frame = submap.middle_frame
        if any(frame.node in walk.poses for walk in walks):  # Any twin of that walk has been looked for.
            continue
        *_, candidates = on.search.everywhere(frame.beams)
        tried = [
            _walk(other, frame.node, pose, on) for pose, fit in (candidates or [])[:FOLLOWED_PLACES] if _fits_well(fit)
        ]
        walks += [walk for walk in tried if walk.is_convincing(MIN_LOG_ODDS)]
    best = max(walks, key=lambda walk: walk.log_odds, default=None)
    if best and any(best.contradicts(walk) and MIN_LEAD * walk.log_odds > best.log_odds for walk in walks):
        return None
    return best


def _walk(graph: LaserGraph, first: int, pose: Floats, on: _Map) -> _Walk:
    """Follow a graph's drive both ways from a node at this pose, and match each key frame to the map."""
    part = next(part for part in graph.parts if part.offset < first <= _last_node(part))
    forwards = range(first, _last_node(part) + 1)
    backwards = range(first, part.offset, -1)
    matches = dict(_follow(graph, backwards, pose, on)) | dict(_follow(graph, forwards, pose, on))
    matched = {node: match for node, match in matches.items() if _fits_well(match.fit)}
    total = MapFit(*np.sum([match.fit for match in matches.values()], axis=0).tolist())
    poses = {node: match.pose for node, match in matched.items()}
    return _Walk(poses, total, sum(match.fit.log_odds for match in matched.values()))


def _follow(graph: LaserGraph, nodes: range, pose: Floats, on: _Map) -> Iterator[tuple[int, Candidate]]:
    """Yield each node's match, from the pose that the last good match and the graph's own step give it."""
    last_matched = nodes[0]
    for node in nodes:
        guess = se2.compose(pose, se2.between(graph.poses[last_matched], graph.poses[node]))
        surfaces = graph.frames[node - 1].beams.surfaces
        (refined,) = on.search.refine([guess], surfaces)
        match = Candidate(refined.pose, on.agreement.fit(refined.pose, surfaces))
        yield node, match
        if _fits_well(match.fit):
            last_matched = node
            pose = match.pose
        elif abs(node - last_matched) >= MAX_UNMATCHED_FRAMES:
            return


def _fits_well(fit: MapFit) -> bool:
    return fit.mapped_share > MIN_SHARE_ON_WALLS and fit.log_odds > DECISIVE_LOG_ODDS

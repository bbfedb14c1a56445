"""Finding where a drive comes back to an earlier place.

A match that agrees with the pose graph is taken at once. One that would move the drive must be the only one, be shared
by several key frames, and hold when the drive is followed back from it. That is what keeps identical aisles apart:
back where the robot turned from one into the next, odometry knows that they are two.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.core.reliability import expected_error
from wayfix.mapping.pose_graph import OUTLIER, Edge, PoseGraph
from wayfix.mapping.submaps import KeyFrame, Sighting, Submap
from wayfix.sensors.laser.hypotheses import DECISIVE
from wayfix.sensors.laser.search import SLIP, same_place

NEAREST, TRIED = 12, 3  # earlier submaps that are thought of for each new one, and that each kind of search is run on
OVERLAP = 4.0  # m between two poses that may see the same walls
GOOD_SHARE = 0.6  # of the surfaces that can be tested, those on walls
WARP = np.diag([0.02, 0.02, 0.005]) ** 2  # within a submap
SLACK = np.diag([0.15, 0.15, 0.03]) ** 2  # beyond the graph's own doubt
HEAVY_TAIL = 16  # times its covariance by which odometry may be off, after a mishap that it did not notice
WITNESSES = 3  # key frames that must agree on moving the drive


class Match(NamedTuple):
    frame: KeyFrame
    edge: Edge
    pose: Floats
    """Where it would put the frame on the map."""


class LoopCloser:
    def __init__(self, graph: PoseGraph) -> None:
        self.graph = graph
        self._submaps: list[Submap] = []
        self._frames: list[KeyFrame] = []
        self._nodes: Ints = np.empty((0, 2), int)  # each of those frames' node and submap
        self._refuted: dict[int, list[Floats]] = {}  # for a node, the poses from which the way back has failed

    def closures(self, submap: Submap) -> list[Edge]:
        """From earlier submaps to this one, which is kept for later ones."""
        poses, middle = self.graph.poses, submap.frames[len(submap.frames) // 2]
        found, far = list[Edge](), list[tuple[Submap, Floats]]()
        for rank, (earlier, distance, doubt) in enumerate(self._nearest(poses[middle.node], middle.node, NEAREST)):
            matches = []
            if rank < TRIED and distance < OVERLAP + 3 * expected_error(doubt):
                matches = [m for f in submap.frames if (m := self._match(f, poses[f.node], earlier, doubt + SLACK))]
            found += (edges := self._accepted(matches, doubt))
            if not edges and max(SLIP[0], distance - OVERLAP) < 3 * expected_error(HEAVY_TAIL * doubt):
                far.append((earlier, doubt))
        found += next(filter(None, (self._search_widely(submap, *each) for each in far[:TRIED])), [])
        if len(submap.local_map.surfels):
            self._nodes = np.vstack([self._nodes, [(frame.node, len(self._submaps)) for frame in submap.frames]])
            self._frames += submap.frames
            self._submaps.append(submap)
        return found

    def _nearest(self, pose: Floats, node: int, most: int) -> Iterator[tuple[Submap, float, Floats]]:
        """Submaps from before the one before a node, each with its distance from a pose, and the graph's doubt."""
        own = self._nodes[self._nodes[:, 0] >= node, 1].min(initial=len(self._submaps))
        nodes, owners = self._nodes[self._nodes[:, 1] < own - 1].T
        distances = np.hypot(*(self.graph.poses[nodes, :2] - pose[:2]).T)
        order = np.argsort(distances)
        nearest = order[np.sort(np.unique(owners[order], return_index=True)[1])[:most]]
        doubts = self.graph.covariances(node, nodes[nearest])
        return zip((self._submaps[i] for i in owners[nearest]), distances[nearest], doubts, strict=True)

    def _search_widely(self, submap: Submap, earlier: Submap, doubt: Floats) -> list[Edge]:
        poses, frame = self.graph.poses, submap.frames[len(submap.frames) // 2]
        if not (best := _single(earlier.locate_anywhere(frame))):
            return []
        anchor = earlier.frames[0]
        there = se2.compose(poses[anchor.node], se2.between(anchor.beams.pose, best.pose))
        seeds = [
            (other, se2.compose(there, se2.between(poses[frame.node], poses[other.node]))) for other in submap.frames
        ]
        return self._accepted([m for other, seed in seeds if (m := self._match(other, seed, earlier, None))], doubt)

    def _match(self, frame: KeyFrame, pose: Floats, earlier: Submap, doubt: Floats | None) -> Match | None:
        """The best fit round a pose on the map. Others that are nearly as good widen its covariance."""
        poses = self.graph.poses
        anchor = min(earlier.frames, key=lambda other: math.dist(poses[other.node, :2], pose[:2]))
        sightings = earlier.locate(frame, se2.compose(anchor.beams.pose, se2.between(poses[anchor.node], pose)), doubt)
        if not sightings or not _is_good(best := sightings[0]):
            return None
        offsets = [se2.difference(other.pose, best.pose) for other in _rivals(sightings)]
        covariance = best.covariance + WARP + sum(np.outer(offset, offset) for offset in offsets)
        back, step = se2.rotation(-anchor.beams.pose[2]), se2.between(anchor.beams.pose, best.pose)
        edge = Edge(anchor.node, frame.node, step, back @ covariance @ back.T, doubtful=True)
        return Match(frame, edge, se2.compose(poses[anchor.node], step))

    def _accepted(self, matches: list[Match], doubt: Floats) -> list[Edge]:
        poses = self.graph.poses

        def agree(one: Match, other: Match) -> bool:
            step = se2.between(poses[one.frame.node], poses[other.frame.node])
            return same_place(se2.compose(one.pose, step), other.pose)

        staying = [match for match in matches if same_place(match.pose, poses[match.frame.node])]
        moving = [match for match in matches if self._is_possible(match.frame.node, match.pose, doubt)]
        moving = max(([other for other in moving if agree(one, other)] for one in moving), key=len, default=[])
        if len(moving) >= max(WITNESSES, len(staying) + 1) and self._holds_back(moving[0].frame.node, moving[0].pose):
            return [match.edge for match in moving]
        return [match.edge for match in staying]

    def _is_possible(self, node: int, pose: Floats, doubt: Floats) -> bool:
        offset = se2.difference(pose, self.graph.poses[node])
        return bool(offset @ np.linalg.solve(HEAVY_TAIL * doubt + SLACK, offset) < OUTLIER)

    def _holds_back(self, node: int, pose: Floats) -> bool:
        """Follow the drive back from this pose of a node, for as long as it fits the earlier submaps. If it still does
        where it cannot have been, the place only looks the same.
        """
        poses, passed, misses = self.graph.poses, [(node, pose)], 0
        for frame in reversed(self._frames):
            node, pose = frame.node, se2.compose(pose, se2.between(poses[node], poses[frame.node]))
            if any(math.dist(pose[:2], other[:2]) < SLIP[0] / 2 for other in self._refuted.get(node, ())):
                break
            if misses == WITNESSES or same_place(pose, poses[node]) or not (near := [*self._nearest(pose, node, 1)]):
                return True
            ((earlier, _, doubt),) = near
            match = self._match(frame, pose, earlier, None)
            pose, misses = (match.pose, 0) if match else (pose, misses + 1)
            passed.append((node, pose))
            if match and not self._is_possible(node, pose, doubt):
                break
        else:
            return True
        for node, pose in passed:
            self._refuted.setdefault(node, []).append(pose)
        return False


def _is_good(sighting: Sighting) -> bool:
    return sighting.fit.share > GOOD_SHARE and sighting.fit.evidence > DECISIVE


def _rivals(sightings: list[Sighting]) -> list[Sighting]:
    best, *others = sightings
    return [o for o in others if o.fit.evidence > best.fit.evidence - DECISIVE and not same_place(o.pose, best.pose)]


def _single(sightings: list[Sighting]) -> Sighting | None:
    return sightings[0] if sightings and _is_good(sightings[0]) and not _rivals(sightings) else None

"""Finding where a drive comes back to an earlier place."""

import math
from collections.abc import Iterator

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.reliability import expected_error
from wayfix.mapping.pose_graph import OUTLIER, Edge, PoseGraph
from wayfix.mapping.submaps import KeyFrame, Sighting, Submap
from wayfix.sensors.laser.hypotheses import DECISIVE
from wayfix.sensors.laser.search import same_place

CANDIDATES = 3  # earlier submaps that each new one is tried on
OVERLAP = 4.0  # m between two poses that may see the same walls
GOOD_SHARE = 0.7  # of the surfaces that can be tested, those on walls
WARP = np.diag([0.02, 0.02, 0.005]) ** 2  # within a submap
SLACK = np.diag([0.15, 0.15, 0.03]) ** 2  # beyond the graph's own doubt
OPTIMISM = 2  # of the graph's covariances


class LoopCloser:
    def __init__(self, graph: PoseGraph, range_sigma: float) -> None:
        self.graph, self.range_sigma = graph, range_sigma
        self._submaps: list[Submap] = []
        self._nodes = np.empty((0, 2), int)  # each key frame's node and submap

    def closures(self, submap: Submap) -> list[Edge]:
        """From earlier submaps to this one, which is kept for later ones."""
        found = []
        for earlier, doubt in self._candidates(submap):
            edges = [edge for frame in submap.frames if (edge := self._match(frame, earlier, doubt))]
            found += self._borne_out(edges)
        if len(submap.local_map.surfels):
            self._nodes = np.vstack([self._nodes, [(frame.node, len(self._submaps)) for frame in submap.frames]])
            self._submaps.append(submap)
        return found

    def _candidates(self, submap: Submap) -> Iterator[tuple[Submap, Floats]]:
        """The nearest earlier submaps but the last, with the covariance of the way from there to here."""
        poses, middle = self.graph.poses, submap.frames[len(submap.frames) // 2].node
        nodes, owners = self._nodes[self._nodes[:, 1] < len(self._submaps) - 1].T
        distances = np.hypot(*(poses[nodes, :2] - poses[middle, :2]).T)
        order = np.argsort(distances)
        nearest = order[np.sort(np.unique(owners[order], return_index=True)[1])[:CANDIDATES]]
        for i, doubt in zip(nearest, self.graph.covariances(middle, nodes[nearest]), strict=True):
            if distances[i] < OVERLAP + 3 * expected_error(doubt):
                yield self._submaps[owners[i]], doubt

    def _match(self, frame: KeyFrame, earlier: Submap, doubt: Floats) -> Edge | None:
        """The one place, within the graph's doubt, where the frame fits well. Identical aisles lie beyond that."""
        poses = self.graph.poses
        anchor = min(earlier.frames, key=lambda other: math.dist(poses[other.node, :2], poses[frame.node, :2]))
        expected = se2.compose(anchor.beams.pose, se2.between(poses[anchor.node], poses[frame.node]))
        turn = se2.rotation(anchor.beams.pose[2] - poses[anchor.node, 2])
        doubt = OPTIMISM * turn @ doubt @ turn.T + SLACK

        def is_possible(sighting: Sighting) -> bool:
            offset = se2.difference(sighting.pose, expected)
            return bool(offset @ np.linalg.solve(doubt, offset) < OUTLIER)

        sightings = earlier.locate(frame, expected, doubt, self.range_sigma)
        possible = sorted(filter(is_possible, sightings), key=lambda each: -each.fit.evidence)
        if not possible or (best := possible[0]).fit.share < GOOD_SHARE or best.fit.evidence < DECISIVE:
            return None
        covariance = best.covariance + WARP
        for other in possible[1:]:
            if other.fit.evidence > best.fit.evidence - DECISIVE and not same_place(other.pose, best.pose):
                covariance = covariance + np.outer(*[se2.difference(other.pose, best.pose)] * 2)
        back = se2.rotation(-anchor.beams.pose[2])
        return Edge(
            anchor.node, frame.node, se2.between(anchor.beams.pose, best.pose), back @ covariance @ back.T, True
        )

    def _borne_out(self, edges: list[Edge]) -> list[Edge]:
        """Those that agree with the graph as it is, or with another one on how it has to move."""
        poses = self.graph.poses
        wanted = [se2.compose(poses[edge.first], edge.step) for edge in edges]

        def agree(i: int, j: int) -> bool:
            moved = se2.compose(wanted[j], se2.between(poses[edges[j].second], poses[edges[i].second]))
            return same_place(wanted[i], poses[edges[i].second] if i == j else moved)

        return [edge for i, edge in enumerate(edges) if any(agree(i, j) for j in range(len(edges)))]

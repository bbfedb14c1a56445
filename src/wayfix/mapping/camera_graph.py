"""A camera's part in graph SLAM without a laser: it gives edges, and bundle adjustment refines the result."""

from itertools import pairwise

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.mapping.camera.slam import START_COVARIANCE, CameraMap, CameraSlam
from wayfix.mapping.key_poses import FIRST_NODE, KeyPoses
from wayfix.mapping.pose_graph import ORIGIN, Edge, PoseGraph
from wayfix.mapping.reckoning import Reckoning


class CameraGraph:
    """With no camera, or one that saw too little, the chain is dead reckoning alone and there are no loops."""

    def __init__(self, reckoning: Reckoning, keys: KeyPoses, start: Floats, *, closes_loops: bool) -> None:
        self.chain = _dead_reckoning(keys, start)
        """The graph of odometry and of each key frame's step to the next."""
        self.loops: list[Edge] = []
        self._keys = keys
        self._wheels = reckoning.wheels_at_views
        self._closes_loops = closes_loops
        self._nodes = [attached.node for attached in keys.attach(reckoning.views, clip=True)]
        self._slam = self._track(reckoning)
        if self._slam:
            self.chain.edges += self._between_key_poses(self._slam.steps)
            self.loops = self._between_key_poses(self._slam.loops()) if closes_loops else []
        self.chain.optimise()

    def adjust(self, poses: Floats, *, is_held: bool) -> tuple[Floats, CameraMap | None]:
        """Return the graph's poses after bundle adjustment, and the map. Those that other sensors hold stay."""
        if not self._slam:
            return poses, None
        if is_held:
            return poses, self._slam.finish_along(poses[self._nodes])
        camera_map = self._slam.finish(poses[self._nodes], self._wheels, revisits=self._closes_loops)

        # Odometry places the key poses between the key frames.
        graph = PoseGraph()
        graph.poses = poses.copy()
        graph.edges += self._keys.edges()
        for node, pose in zip(self._nodes, camera_map.poses, strict=True):
            graph.edges.append(Edge(ORIGIN, node, pose, START_COVARIANCE))
        graph.optimise()
        return graph.poses, camera_map

    def _track(self, reckoning: Reckoning) -> CameraSlam | None:
        if not self._nodes:
            return None
        odometry = [
            self._keys.edge_between(*nodes)._replace(first=number, second=number + 1)
            for number, nodes in enumerate(pairwise(self._nodes), 1)
        ]
        slam = CameraSlam(reckoning.key_views, self.chain.poses[self._nodes[0]], odometry)
        return slam if slam.sees_enough else None

    def _between_key_poses(self, edges: list[Edge]) -> list[Edge]:
        """Return edges between key frames as edges between the graph's nodes."""
        renumbered = [
            edge._replace(first=self._nodes[edge.first - 1], second=self._nodes[edge.second - 1]) for edge in edges
        ]
        return [edge for edge in renumbered if edge.first != edge.second]


def anchored(chain: PoseGraph, anchors: list[Edge]) -> PoseGraph:
    """Return a chain's graph, held by these edges from the origin in place of its own first pose. They come first."""
    to_map = se2.compose(anchors[0].step, se2.inverse(chain.poses[anchors[0].second]))
    graph = PoseGraph()
    graph.poses = np.array([se2.pose(), *(se2.compose(to_map, pose) for pose in chain.poses[FIRST_NODE:])])
    graph.edges += [*anchors, *(edge for edge in chain.edges if edge.first != ORIGIN)]
    graph.optimise()
    return graph


def _dead_reckoning(keys: KeyPoses, start: Floats) -> PoseGraph:
    graph = PoseGraph()
    graph.extend(ORIGIN, start, START_COVARIANCE)
    for edge in keys.edges():
        graph.extend(edge.first, edge.step, edge.covariance)
    return graph

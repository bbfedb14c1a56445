"""Edges of a pose graph from a drive's views: between successive ones, and between those of one place."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.mapping.key_poses import KeyPoses
from wayfix.mapping.pose_graph import ORIGIN, Edge, PoseGraph
from wayfix.mapping.views import Match, View, match
from wayfix.sensors.places.recognition import Recogniser, map_places

RECENT, CANDIDATES = 20, 2  # views that are no revisit, and the likest of the others that are tried
FEWEST, LEAST_SPREAD = 20, 1.0  # features that show a revisit, and m that they span: one poster may hang twice
SHARE = 0.5  # of the features that a view has in common with the one before, which a revisit must reach
PLAUSIBLE = 25.0  # chi-square within which dead reckoning allows a revisit
NEIGHBOURS, AGREE = 4, (0.3, 0.3, 0.1)  # key poses within which a second revisit must say the same, and how well


def visual_chain(views: Sequence[View], keys: KeyPoses, start: Floats) -> PoseGraph:
    """Dead reckoning, corrected by each view's step to the next."""
    graph, nodes, rng = PoseGraph(), _nodes(views, keys), np.random.default_rng(0)
    graph.extend(ORIGIN, start, 1e-8 * np.eye(3))
    for edge in keys.edges():
        graph.extend(edge.first, edge.step, edge.covariance)
    for (first, second), pair in zip(pairwise(nodes), pairwise(views), strict=True):
        if first != second and (found := match(*pair, rng)) and found.level:
            graph.edges.append(Edge(first, second, found.step, found.covariance, True))
    graph.optimise()
    return graph


def visual_loops(views: Sequence[View], keys: KeyPoses, chain: PoseGraph) -> list[Edge]:
    """The revisits that the chain allows, and that a second one bears out."""

    def is_plausible(edge: Edge) -> bool:
        miss = se2.difference(se2.compose(chain.poses[edge.first], edge.step), chain.poses[edge.second])
        return bool(miss @ np.linalg.solve(chain.covariances(edge.second, [edge.first])[0], miss) < PLAUSIBLE)

    def agree(one: Edge, other: Edge) -> bool:
        if not (0 < abs(one.second - other.second) <= NEIGHBOURS and abs(one.first - other.first) <= 2 * NEIGHBOURS):
            return False
        a, b, c, d = chain.poses[[*one[:2], *other[:2]]]
        round_about = se2.compose(se2.compose(se2.between(a, c), other.step), se2.between(d, b))
        return bool(np.all(np.abs(se2.between(one.step, round_about)) < AGREE))

    nodes, reach = _nodes(views, keys), CANDIDATES * NEIGHBOURS
    edges = (Edge(nodes[a], nodes[b], found.step, found.covariance, True) for a, b, found in _revisits(views))
    loops = list(filter(is_plausible, edges))
    return [e for i, e in enumerate(loops) if any(agree(e, o) for o in loops[max(i - reach, 0) : i + reach + 1])]


def _revisits(views: Sequence[View]) -> Iterator[tuple[int, int, Match]]:
    """Pairs of an earlier and a later view that look alike, and whose features lie alike too."""
    descriptors, rng = [view.features.descriptors for view in views], np.random.default_rng(0)
    if len(views) <= RECENT or sum(map(len, descriptors)) < FEWEST * RECENT:
        return
    recogniser = Recogniser(map_places(descriptors, np.zeros((len(views), 3)), rng))
    for later in range(RECENT, len(views)):
        similarities = recogniser.similarities(descriptors[later])[: later - RECENT + 1]
        for earlier in np.argsort(-similarities)[:CANDIDATES].tolist():
            found = match(views[earlier], views[later], rng)
            if found and found.level and found.inliers >= FEWEST and found.spread >= LEAST_SPREAD:
                usual = match(views[later - 1], views[later], rng)
                if usual and found.inliers >= SHARE * usual.inliers:
                    yield earlier, later, found


def _nodes(views: Sequence[View], keys: KeyPoses) -> list[int]:
    return [node for _, node, _, _ in keys.attach(views, clip=True)]

"""Pose graph edges from a camera: between successive views, and loop closures between views of one place.

This is kept for programs that were written against 0.3. `wayfix map site` uses `mapping.camera`.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.mapping.key_poses import KeyPoses
from wayfix.mapping.pose_graph import ORIGIN, Edge, PoseGraph
from wayfix.mapping.views import FeatureFrame, ViewMatch, match_views
from wayfix.sensors.places.recognition import Recogniser, map_places

# The covariance of the first pose, which defines the map's frame and so is as good as exact.
START_COVARIANCE = 1e-8 * np.eye(3)

# A loop closure joins views at least this many apart. Nearer ones look alike because the robot has not left yet.
MIN_VIEWS_APART = 20
# How many of the earlier views that look most like a new one are matched to it.
CANDIDATES = 2
# The features that a loop closure must match: twice what any match needs.
MIN_INLIERS = 20
# Metres that those must span on the floor plan, because one poster may hang in two places.
MIN_SPREAD = 1.0
# It must also match this share of what the view has in common with the view before it.
MIN_SHARE_OF_USUAL_INLIERS = 0.5
# The chi-square within which dead reckoning allows a loop closure: five standard deviations, as drift has heavy tails.
MAX_CHI_SQUARE = 25.0
# A second loop closure must confirm each one, within this many key poses of it.
CONFIRMATION_WINDOW = 4
# How closely the two must agree in x, y and yaw, in metres and radians.
MAX_DISAGREEMENT = (0.3, 0.3, 0.1)


def visual_chain(views: Sequence[FeatureFrame], keys: KeyPoses, start: Floats) -> PoseGraph:
    """Return the optimised graph of dead reckoning and of each view's match to the next. It closes no loops."""
    graph = PoseGraph()
    graph.extend(ORIGIN, start, START_COVARIANCE)
    for edge in keys.edges():
        graph.extend(edge.first, edge.step, edge.covariance)
    nodes = _nodes_of(views, keys)
    rng = np.random.default_rng(0)
    for earlier, later in pairwise(range(len(views))):
        if nodes[earlier] == nodes[later]:
            continue
        match = match_views(views[earlier], views[later], rng)
        if match and match.level:
            graph.edges.append(Edge(nodes[earlier], nodes[later], match.step, match.covariance, robust=True))
    graph.optimise()
    return graph


def visual_loops(views: Sequence[FeatureFrame], keys: KeyPoses, chain: PoseGraph) -> list[Edge]:
    """Return the loop closures that the chain's drift can explain, and that a second closure confirms."""
    nodes = _nodes_of(views, keys)
    proposed = [
        Edge(nodes[earlier], nodes[later], match.step, match.covariance, robust=True)
        for earlier, later, match in _revisits(views)
    ]
    plausible = [edge for edge in proposed if _is_plausible(edge, chain)]

    reach = CANDIDATES * CONFIRMATION_WINDOW  # they are in the order of the drive, so only these can be near enough
    confirmed = []
    for i, edge in enumerate(plausible):
        nearby = plausible[max(i - reach, 0) : i + reach + 1]
        if any(_confirms(other, edge, chain) for other in nearby):
            confirmed.append(edge)
    return confirmed


def _revisits(views: Sequence[FeatureFrame]) -> Iterator[tuple[int, int, ViewMatch]]:
    """Yield the indices of an earlier and a later view of one place, and their match.

    Place recognition proposes the pairs, and the geometry of their features verifies them.
    """
    descriptors = [view.features.descriptors for view in views]
    feature_count = sum(len(each) for each in descriptors)
    if len(views) <= MIN_VIEWS_APART or feature_count < MIN_INLIERS * MIN_VIEWS_APART:
        return
    rng = np.random.default_rng(0)
    no_poses = np.zeros((len(views), 3))
    recogniser = Recogniser(map_places(descriptors, no_poses, rng))
    for later in range(MIN_VIEWS_APART, len(views)):
        similarities = recogniser.similarities(descriptors[later])[: later - MIN_VIEWS_APART + 1]
        for earlier in np.argsort(-similarities)[:CANDIDATES].tolist():
            match = match_views(views[earlier], views[later], rng)
            if not (match and match.level and match.inliers >= MIN_INLIERS and match.spread >= MIN_SPREAD):
                continue
            usual = match_views(views[later - 1], views[later], rng)
            if usual and match.inliers >= MIN_SHARE_OF_USUAL_INLIERS * usual.inliers:
                yield earlier, later, match


def _is_plausible(closure: Edge, chain: PoseGraph) -> bool:
    """Return whether the drift round the loop can explain how far a closure would move its second node."""
    proposed = se2.compose(chain.poses[closure.first], closure.step)
    offset = se2.difference(proposed, chain.poses[closure.second])
    (covariance,) = chain.covariances(closure.second, [closure.first])
    return bool(offset @ np.linalg.solve(covariance, offset) < MAX_CHI_SQUARE)


def _confirms(other: Edge, closure: Edge, chain: PoseGraph) -> bool:
    """Return whether another closure, from a different view nearby, gives the same step round the loop."""
    ends_nearby = 0 < abs(closure.second - other.second) <= CONFIRMATION_WINDOW
    starts_nearby = abs(closure.first - other.first) <= 2 * CONFIRMATION_WINDOW
    if not (ends_nearby and starts_nearby):
        return False
    to_its_start = se2.between(chain.poses[closure.first], chain.poses[other.first])
    from_its_end = se2.between(chain.poses[other.second], chain.poses[closure.second])
    step_by_other = se2.compose(se2.compose(to_its_start, other.step), from_its_end)
    return bool(np.all(np.abs(se2.between(closure.step, step_by_other)) < MAX_DISAGREEMENT))


def _nodes_of(views: Sequence[FeatureFrame], keys: KeyPoses) -> list[int]:
    return [attached.node for attached in keys.attach(views, clip=True)]

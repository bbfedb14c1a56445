"""Loop closures between key frames.

Place recognition proposes a pair, and their SIFT features give a first pose, which the drift must allow. The earlier
key frame's patches must then be found all over the later picture. Last, a neighbouring closure must agree.
Key frame k is node k + 1 of the graph.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wayfix.core import se2
from wayfix.mapping.camera.chain import base_covariance
from wayfix.mapping.camera.key_views import KeyViews
from wayfix.mapping.camera.reconstruction import Reconstruction
from wayfix.mapping.pose_graph import Edge, PoseGraph
from wayfix.mapping.views import match_views
from wayfix.sensors.keyframes.support import count_explained, spots_of, tally_spots
from wayfix.sensors.keyframes.tracking import FOUND_COVARIANCE, Prior, track
from wayfix.sensors.places.recognition import Recogniser

# A loop closure joins key frames at least this many apart. Nearer ones look alike because the robot has not left yet.
MIN_FRAMES_APART = 20
# How many of the earlier key frames that look most like a new one are matched to it.
CANDIDATES = 2
# Each must have this share of the similarity that the new one has with the key frame before it.
MIN_RELATIVE_SIMILARITY = 0.15
# The patches that a closure must find: at so many spots, and at this share of those that it should.
MIN_EXPLAINED_SPOTS = 5
MIN_EXPLAINED_SHARE = 0.6
# The chi-square within which dead reckoning allows a loop closure: five standard deviations, as drift has heavy tails.
MAX_CHI_SQUARE = 25.0
# A second loop closure must confirm each one, within this many key frames of it.
CONFIRMATION_WINDOW = 4
# How closely the two must agree in x, y and yaw, in metres and radians.
MAX_DISAGREEMENT = (0.15, 0.15, 0.05)


def find_loops(views: KeyViews, open_loop: Reconstruction, recogniser: Recogniser, chain: PoseGraph) -> list[Edge]:
    """Return the loop closures of a drive. `chain` is its graph with none, at the poses of `open_loop`."""
    verifier = _Verifier(views, open_loop, chain)
    plausible = (edge for edge in _revisits(views, recogniser) if _is_plausible(edge, chain))
    verified = [edge for edge in map(verifier.verified, plausible) if edge]

    reach = CANDIDATES * CONFIRMATION_WINDOW  # they are in the order of the drive, so only these can be near enough
    confirmed = []
    for i, edge in enumerate(verified):
        nearby = verified[max(i - reach, 0) : i + reach + 1]
        if any(_confirms(other, edge, chain) for other in nearby):
            confirmed.append(edge)
    return confirmed


def _revisits(views: KeyViews, recogniser: Recogniser) -> Iterator[Edge]:
    """Yield an edge between each earlier and later key frame that seem to show one place."""
    rng = np.random.default_rng(0)
    for later in range(MIN_FRAMES_APART, len(views)):
        similarities = recogniser.similarities(views.frames[later].features.descriptors)
        for earlier in np.argsort(-similarities[: later - MIN_FRAMES_APART + 1])[:CANDIDATES].tolist():
            if similarities[earlier] <= MIN_RELATIVE_SIMILARITY * similarities[later - 1]:
                break
            match = match_views(views.frames[earlier], views.frames[later], rng)
            if match and match.level:
                yield Edge(earlier + 1, later + 1, match.step, match.covariance, robust=True)


class _Verifier:
    def __init__(self, views: KeyViews, open_loop: Reconstruction, chain: PoseGraph) -> None:
        self._views = views
        self._points = open_loop.points
        self._spots = spots_of(open_loop.points)
        self._calibration = open_loop.calibration
        self._chain = chain
        self._rng = np.random.default_rng(0)

    def verified(self, proposed: Edge) -> Edge | None:
        """Track the later key frame on the points from about the earlier one. Return the refined edge if it fits."""
        earlier = proposed.first - 1
        is_near = np.abs(self._points.key_frames - earlier) < MIN_FRAMES_APART // 2
        points = self._points.take(is_near)
        view = replace(self._views[proposed.second - 1], calibration=self._calibration)
        earlier_pose = self._chain.poses[proposed.first]
        prior = Prior.on_floor(view, se2.compose(earlier_pose, proposed.step), FOUND_COVARIANCE)
        fit = track(view, points, prior, self._rng)
        tallies = tally_spots(view, points, self._spots[is_near], fit)
        if count_explained(tallies) < max(MIN_EXPLAINED_SPOTS, MIN_EXPLAINED_SHARE * len(tallies)):
            return None
        step = se2.between(earlier_pose, view.base_pose(fit.camera_pose))
        return proposed._replace(step=step, covariance=base_covariance(view, fit, earlier_pose[2]))


def _is_plausible(closure: Edge, chain: PoseGraph) -> bool:
    """Return whether the drift round the loop can explain how far a closure would move its second node."""
    proposed = se2.compose(chain.poses[closure.first], closure.step)
    offset = se2.difference(proposed, chain.poses[closure.second])
    (covariance,) = chain.covariances(closure.second, [closure.first])
    return bool(offset @ np.linalg.solve(covariance, offset) < MAX_CHI_SQUARE)


def _confirms(other: Edge, closure: Edge, chain: PoseGraph) -> bool:
    """Return whether another closure, from a different key frame nearby, gives the same step round the loop."""
    ends_nearby = 0 < abs(closure.second - other.second) <= CONFIRMATION_WINDOW
    starts_nearby = abs(closure.first - other.first) <= 2 * CONFIRMATION_WINDOW
    if not (ends_nearby and starts_nearby):
        return False
    to_its_start = se2.between(chain.poses[closure.first], chain.poses[other.first])
    from_its_end = se2.between(chain.poses[other.second], chain.poses[closure.second])
    step_by_other = se2.compose(se2.compose(to_its_start, other.step), from_its_end)
    return bool(np.all(np.abs(se2.between(closure.step, step_by_other)) < MAX_DISAGREEMENT))

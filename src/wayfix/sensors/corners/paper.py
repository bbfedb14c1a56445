"""The global pose refinement of Sahdev, Chen and Tsotsos (their Algorithm 1), which is our baseline.

It keeps no uncertainty, so it works only while the pose drifts by less than its fixed radius from one pair of corners
to the next. Places are complex numbers here.
"""

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Edges
from wayfix.site.corners import CornerMap

# Two edges triangulate no pose unless they are as far apart as their corners. The paper leaves that unsaid.
MAX_GAP_ERROR = 0.15  # m, about the error of stereo depth at 4 m


def triangulate(corners: CornerMap, in_view: list[str], pose: Floats, edges: Edges, radius: float) -> Floats | None:
    """Return the pose by a pair of corners that each have their nearest edge within `radius`, or None if none has.

    The paper does not say which of several such pairs counts. Here it is the one whose edges are nearest, because
    with a radius that covers the drift, the others have mostly taken a neighbouring corner or a door frame.
    """
    seen = edges.points @ [1, 1j]
    on_map = se2.transform(pose, edges.points) @ [1, 1j]
    places = {name: complex(corners.corners[name].x, corners.corners[name].y) for name in in_view}
    errors = {name: np.abs(on_map - place).min() for name, place in places.items()}
    nearest = {name: seen[np.abs(on_map - places[name]).argmin()] for name in places if errors[name] < radius}

    good_pairs = [pair for zone in corners.zones for pair in zone.pairs if set(pair) <= nearest.keys()]
    for a, b in sorted(good_pairs, key=lambda pair: max(errors[name] for name in pair)):
        mapped_gap = places[b] - places[a]
        seen_gap = nearest[b] - nearest[a]
        if seen_gap and abs(abs(seen_gap) - abs(mapped_gap)) < MAX_GAP_ERROR:
            yaw = np.angle(mapped_gap / seen_gap)
            place = (places[a] + places[b] - np.exp(1j * yaw) * (nearest[a] + nearest[b])) / 2
            return se2.pose(place.real, place.imag, yaw)
    return None

"""The edges that tags give a pose graph: from a tag that is passed twice, and from one whose place is known."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.mapping.motion import distances_driven
from wayfix.mapping.pose_graph import ORIGIN, OUTLIER_CHI_SQUARE, Edge
from wayfix.mapping.tags.survey import SIZE, YAW, Visit
from wayfix.site.markers import Marker, TagId

# Two visits are of one tag, and not of a copy, if odometry can have drifted so far in between.
MAX_DRIFT = 0.1  # of the way driven
MAX_TURN_DRIFT = 0.01  # rad for each metre
SLACK = 0.5  # m and rad

# How well one visit places its tag, as seen from the base:
# shares of the distance, and radians for each tag's size away.
PLACE_SIGMA = 0.02
MIN_PLACE_SIGMA = 0.02  # m
FACING_SIGMA = 0.003


def tag_closures(visits: Sequence[Visit], nodes: Ints, stamps: Ints, poses: Floats) -> list[Edge]:
    """Return the closures between a graph's nodes, which have these stamps, and the poses that the visits were at."""
    driven = distances_driven(poses)
    edges = []
    for earlier, later in _pairs(visits):
        first, second = (_index_of(visit, stamps) for visit in (earlier, later))
        tags = [_pose_of_tag(visit) for visit in (earlier, later)]
        drift = se2.between(*tags)
        way = abs(driven[second] - driven[first])
        is_plausible = math.hypot(*drift[:2]) < SLACK + MAX_DRIFT * way and abs(drift[2]) < SLACK + MAX_TURN_DRIFT * way
        if first == second or not is_plausible:
            continue
        to_tag = se2.between(poses[first], tags[0])
        from_tag = se2.between(tags[1], poses[second])
        covariance = se2.propagate(to_tag, _covariance(earlier) + _covariance(later), from_tag, np.zeros((3, 3)))
        edges.append(
            Edge(int(nodes[first]), int(nodes[second]), se2.compose(to_tag, from_tag), covariance, robust=True)
        )
    return edges


def tag_anchors(
    visits: Sequence[Visit], known: Mapping[TagId, Marker], nodes: Ints, stamps: Ints, poses: Floats
) -> list[Edge]:
    """Return where on the map each known tag puts a node. Only its nearest visit counts, so each tag has one vote.

    The nodes have these stamps, and these poses on the trajectory along which the visits were located.
    """
    edges = []
    for marker in known.values():
        its_visits = [visit for visit in visits if visit.tag == marker.tag]
        if not its_visits:
            continue
        visit = min(its_visits, key=lambda each: each.distances.min())
        index = _index_of(visit, stamps)
        tag = se2.pose(marker.x, marker.y, marker.yaw)
        from_tag = se2.between(_pose_of_tag(visit), poses[index])
        of_tag = _covariance(visit) + np.diag([marker.sigma**2, marker.sigma**2, 0])
        covariance = se2.propagate(tag, of_tag, from_tag, np.zeros((3, 3)))
        edges.append(Edge(ORIGIN, int(nodes[index]), se2.compose(tag, from_tag), covariance, robust=True))
    return edges


def contradicted(closures: Sequence[Edge], poses: Floats) -> list[Edge]:
    """Return the closures that a graph's poses do not satisfy: the loops that other sensors have left open."""
    errors = [se2.difference(se2.between(poses[edge.first], poses[edge.second]), edge.step) for edge in closures]
    return [
        edge
        for edge, error in zip(closures, errors, strict=True)
        if error @ np.linalg.solve(edge.covariance, error) > OUTLIER_CHI_SQUARE
    ]


def _pairs(visits: Sequence[Visit]) -> Iterator[tuple[Visit, Visit]]:
    for tag in dict.fromkeys(visit.tag for visit in visits):
        yield from combinations([visit for visit in visits if visit.tag == tag], 2)


def _index_of(visit: Visit, stamps: Ints) -> int:
    """Return the index of the stamp at which the robot was nearest to the tag."""
    return int(np.abs(stamps - visit.seen[visit.distances.argmin()].stamp).argmin())


def _pose_of_tag(visit: Visit) -> Floats:
    return se2.pose(visit.row[0], visit.row[1], visit.row[YAW])


def _covariance(visit: Visit) -> Floats:
    distance = float(visit.distances.min())
    place = max(PLACE_SIGMA * distance, MIN_PLACE_SIGMA)
    return np.diag(np.square([place, place, FACING_SIGMA * distance / visit.row[SIZE]]))

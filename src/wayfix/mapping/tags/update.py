"""`wayfix map update` on a site that has only tags: the old tags that a drive passes put it in the old frame."""

from collections.abc import Mapping

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.mapping.camera_graph import CameraGraph, anchored
from wayfix.mapping.drive import Drive
from wayfix.mapping.key_poses import FIRST_NODE, KeyPoses
from wayfix.mapping.pose_graph import Edge
from wayfix.mapping.reckoning import Reckoning
from wayfix.mapping.tags.layer import DriveTags
from wayfix.mapping.tags.loops import tag_anchors, tag_closures
from wayfix.mapping.trajectory import Trajectory
from wayfix.site.markers import Marker, TagId


def place_among_tags(drive: Drive, tags: DriveTags, old: Mapping[TagId, Marker]) -> tuple[Trajectory, float]:
    """Return the drive's trajectory on the site, and the share of the old tags on its way that fit it."""
    reckoning = Reckoning(drive)
    keys = KeyPoses(reckoning)
    chain = CameraGraph(reckoning, keys, se2.pose(), closes_loops=False).chain
    poses = chain.poses[FIRST_NODE:]
    nodes = FIRST_NODE + np.arange(len(poses))
    visits = tags.visits(*keys.stamps_and_poses(poses)) if tags.found else []
    anchors = tag_anchors(visits, old, nodes, keys.stamps, poses)
    if not anchors:
        raise InputError(drive.name, "it passes none of the site's tags", "Drive past some that have not been moved.")

    # The graph starts from the first anchor, so that must not be a tag that has been moved.
    anchors = sorted(anchors, key=lambda anchor: _disagreement(anchor, anchors, chain.poses))
    chain.edges += tag_closures(visits, nodes, keys.stamps, poses)
    graph = anchored(chain, anchors)
    fitting_share = float(graph.accepted[: len(anchors)].mean())
    if fitting_share <= 0.5:
        cause = "too few of the site's tags fit it to tell which ones have been moved"
        raise InputError(drive.name, cause, "Drive past more that have not been moved, or map the site anew.")

    trajectory = Trajectory(*keys.stamps_and_poses(graph.poses[FIRST_NODE:]), np.empty((0, 2, 2)), [])
    return trajectory, fitting_share


def _disagreement(anchor: Edge, anchors: list[Edge], poses: Floats) -> float:
    """Return the median metres by which the anchors are missed, if the poses are moved rigidly to fit one of them."""
    to_map = se2.compose(anchor.step, se2.inverse(poses[anchor.second]))
    placed = se2.transform(to_map, poses[[each.second for each in anchors], :2])
    return float(np.median(np.hypot(*(placed - [each.step[:2] for each in anchors]).T)))

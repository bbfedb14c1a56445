"""Things of a person's size that stand on the floor, split by their heads."""

from dataclasses import dataclass

import cv2
import numpy as np

from wayfix.core.arrays import Bools, Floats

CELL = 0.05  # m, of the view from above

# Heights in metres.
ANKLE = 0.15  # Lower points may be floor.
SHORTEST = 1.3  # of a person who stands
TALLEST = 2.2
CEILING = TALLEST + 0.1  # Points up to here are kept, so that a wall's top is too high for a head.
SHORTEST_CUT_OFF = 0.8  # of what shows of a person so near that the head is above the picture
HEAD_HEIGHT = 0.15  # from the crown, which stays clear of the shoulders
MIN_VISIBLE_HEIGHT = 0.5  # a head and a chest, as above a desk
MIN_FREE_STANDING_HEIGHT = 0.9  # that shows of a person who is known by standing alone
CHEST_SHARE = 0.6  # of a person's height, which is above tables and chairs

# Distances in metres, seen from above.
HEAD_GAP = 0.3  # the least between two heads
BODY_REACH = 0.42  # from a head to the body's outside
NARROWEST = 0.22  # a person from the side
WIDEST = 0.85  # with the arms out
WIDEST_HEAD = 0.38
MAX_HEAD_SHARE = 0.85  # of the body's width. A pillar is as wide at the top.

# What reaches further than a body does, above chest height, is a wall or furniture.
MAX_BEYOND_SHARE = 0.35  # of the body's points at that height, which allows for a person by a wall
MAX_ALONE_SHARE = 0.02  # of all the body's points, which allows for noise
MIN_POINTS = 25  # of a body. Fewer give no width.


@dataclass(frozen=True, eq=False)
class Cluster:
    place: Floats
    width: float
    height: float
    cut_off: bool  # by the top of the picture, so that the head may not be in it
    headed: bool  # a head shows, or else it is joined to no wall or furniture


def find_clusters(points: Floats, at_top: Bools) -> list[Cluster]:
    """Return the things that may be people.

    `points` are (x, y, height) from the camera's foot, and `at_top` marks those in the picture's top rows.
    """
    is_standing = (points[:, 2] > ANKLE) & (points[:, 2] < CEILING)
    points = points[is_standing]
    at_top = at_top[is_standing]
    if not len(points):
        return []
    heights = points[:, 2]
    rows, columns = ((points[:, :2] - points[:, :2].min(axis=0)) / CELL).astype(int).T
    tops = np.zeros((rows.max() + 1, columns.max() + 1), np.float32)
    np.maximum.at(tops, (rows, columns), heights)

    # Depth is coarse far away, so that one body comes in slices. These are joined.
    occupied = cv2.dilate((tops > 0).view(np.uint8), np.ones((3, 3), np.uint8))
    groups = cv2.connectedComponents(occupied)[1][rows, columns]

    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * round(HEAD_GAP / CELL) - 1,) * 2)
    is_highest = heights.astype(np.float32) >= cv2.dilate(tops, disc)[rows, columns]
    is_high_enough = (heights > SHORTEST) | (at_top & (heights > SHORTEST_CUT_OFF))
    heads = np.flatnonzero(is_highest & is_high_enough & (heights < TALLEST))

    plan = points[:, :2] @ np.array([1, 1j], np.complex64)
    clusters = []
    for group in np.unique(groups[heads]):
        members = np.flatnonzero(groups == group)
        own_heads = _apart(heads[groups[heads] == group], plan, heights)
        distances = np.abs(plan[members] - plan[own_heads][:, None])
        owners = distances.argmin(axis=0)
        is_in_reach = distances.min(axis=0) < BODY_REACH
        for index, head in enumerate(own_heads):
            body = members[(owners == index) & is_in_reach]
            beyond = members[(owners == index) & ~is_in_reach]
            if cluster := _measure(points[body], points[beyond], points[head], bool(at_top[body].any())):
                clusters.append(cluster)
    return clusters


def _apart(heads: Floats, plan: Floats, heights: Floats) -> list[int]:
    """Return the heads that are not too near a higher one."""
    kept: list[int] = []
    for head in heads[np.argsort(-heights[heads], kind="stable")]:
        if not kept or np.abs(plan[kept] - plan[head]).min() >= HEAD_GAP:
            kept.append(head)
    return kept


def _measure(body: Floats, beyond: Floats, head: Floats, cut_off: bool) -> Cluster | None:
    """Return a body's cluster, or None if it has not the size and shape of a person."""
    height = float(head[2])
    chest = CHEST_SHARE * head[2]
    points_beyond = np.sum(beyond[:, 2] > chest)
    if len(body) < MIN_POINTS or points_beyond > MAX_BEYOND_SHARE * np.sum(body[:, 2] > chest):
        return None

    sideways = body[:, :2] @ np.array([-head[1], head[0]]) / np.hypot(head[0], head[1])
    width = float(np.ptp(sideways))
    head_width = float(np.ptp(sideways[body[:, 2] > height - HEAD_HEIGHT]))
    visible_height = np.ptp(body[:, 2])
    has_head = head_width < min(WIDEST_HEAD, MAX_HEAD_SHARE * width) and height > SHORTEST
    if not ((has_head or cut_off) and NARROWEST < width < WIDEST and visible_height > MIN_VISIBLE_HEIGHT):
        return None
    is_alone = points_beyond < MAX_ALONE_SHARE * len(body) and visible_height > MIN_FREE_STANDING_HEIGHT
    return Cluster(body[:, :2].mean(axis=0), width, height, cut_off, bool(has_head or is_alone))

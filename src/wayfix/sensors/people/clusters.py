"""Things of a person's size that stand on the floor, split by their heads."""

from dataclasses import dataclass

import cv2
import numpy as np

from wayfix.core.arrays import Bools, Floats

CELL = 0.05  # m, of the view from above
ANKLE, SHORTEST, TALLEST = 0.15, 1.3, 2.2  # m
HEAD_GAP, BODY_REACH = 0.3, 0.42  # m between two heads, and from a head to the body's outside
NARROWEST, WIDEST, WIDEST_HEAD = 0.22, 0.85, 0.38  # m


@dataclass(frozen=True, eq=False)
class Cluster:
    place: Floats
    width: float
    height: float
    cut_off: bool  # by the top of the picture, so that the head may not be in it
    headed: bool  # a head shows, or else it is joined to no wall or furniture


def find_clusters(points: Floats, at_top: Bools) -> list[Cluster]:
    """`points` are (x, y, height) from the camera's foot; `at_top` marks those in the picture's top rows."""
    standing = (points[:, 2] > ANKLE) & (points[:, 2] < TALLEST + 0.1)
    points, at_top = points[standing], at_top[standing]
    if not len(points):
        return []
    rows, columns = ((points[:, :2] - points[:, :2].min(axis=0)) / CELL).astype(int).T
    tops = np.zeros((rows.max() + 1, columns.max() + 1), np.float32)
    np.maximum.at(tops, (rows, columns), points[:, 2])
    # Depth is coarse far away, so that one body comes in slices: these are joined.
    groups = cv2.connectedComponents(cv2.dilate((tops > 0).view(np.uint8), np.ones((3, 3), np.uint8)))[1][rows, columns]
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * round(HEAD_GAP / CELL) - 1,) * 2)
    highest = points[:, 2].astype(np.float32) >= cv2.dilate(tops, disc)[rows, columns]
    (heads,) = np.nonzero(
        highest & (points[:, 2] < TALLEST) & ((points[:, 2] > SHORTEST) | (at_top & (points[:, 2] > 0.8)))
    )
    plan, clusters = points[:, :2] @ np.array([1, 1j], np.complex64), []
    for group in np.unique(groups[heads]):
        (members,) = np.nonzero(groups == group)
        own = _apart(heads[groups[heads] == group], plan, points[:, 2])
        distances = np.abs(plan[members] - plan[own][:, None])
        owner, nearest = distances.argmin(axis=0), distances.min(axis=0)
        for index, head in enumerate(own):
            mine = owner == index
            body, beyond = members[mine & (nearest < BODY_REACH)], members[mine & (nearest >= BODY_REACH)]
            if cluster := _measure(points[body], points[beyond], points[head], bool(at_top[body].any())):
                clusters.append(cluster)
    return clusters


def _apart(heads: Floats, plan: Floats, heights: Floats) -> list[int]:
    kept: list[int] = []
    for head in heads[np.argsort(-heights[heads], kind="stable")]:
        if not kept or np.abs(plan[kept] - plan[head]).min() >= HEAD_GAP:
            kept.append(head)
    return kept


def _measure(body: Floats, beyond: Floats, head: Floats, cut_off: bool) -> Cluster | None:
    """The size test. What reaches further than a body does, at chest height, is a wall or furniture."""
    height, chest = float(head[2]), 0.6 * head[2]
    if len(body) < 25 or np.sum(beyond[:, 2] > chest) > 0.35 * np.sum(body[:, 2] > chest):
        return None
    sideways = body[:, :2] @ np.array([-head[1], head[0]]) / np.hypot(head[0], head[1])
    width, head_width = float(np.ptp(sideways)), float(np.ptp(sideways[body[:, 2] > height - 0.15]))
    has_head = head_width < min(WIDEST_HEAD, 0.85 * width) and height > SHORTEST
    if not ((has_head or cut_off) and NARROWEST < width < WIDEST and np.ptp(body[:, 2]) > 0.5):
        return None
    alone = np.sum(beyond[:, 2] > chest) < 0.02 * len(body) and np.ptp(body[:, 2]) > 0.9
    return Cluster(body[:, :2].mean(axis=0), width, height, cut_off, bool(has_head or alone))

"""From scans at known poses to an occupancy grid, without the people.

Cells count views, not beams: a view is the scans of a short stretch of the drive, and it either hit a cell, or only
passed through it. A wall is hit in most views, and someone who walks by in one. Glass is known by its glints: lone
echoes between beams that go through.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints, kernel
from wayfix.core.errors import InputError
from wayfix.core.messages import Beams
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.surfels import find_surfels
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid

MOST_CELLS = 150_000_000  # at 30 bytes each
VIEW = 0.4  # m plus rad of the drive
MOVED = 0.02  # m plus rad, without which a scan adds nothing
MARGIN = 0.1  # m before a beam's end in which it frees no cell
# A cell's counts of views, of beams, and the last view that was counted. SOLID and GLINTS are also kinds of beam end.
HIT, SOLID, GLINTS, PASSED, ENDS, LAST_HIT, LAST_SOLID, LAST_GLINT, LAST_PASSED, COUNTS = range(10)
WALL, BODY = 0.3, 0.7  # the share of views that must hit a cell if it is flat and stands still, and if not
GLASS, AGAIN = 0.1, 4  # that share where most hits are glints, and how many of them about a cell
CLEAR = 0.3  # m that the beams to both sides of a glint run further
RIDGE = 0.3  # of the beams that end in the fullest cell beside it: fewer are that wall's noise


class Returns(NamedTuple):
    """What is kept of a scan until its pose is known."""

    scan: int
    origin: Floats
    ends: Floats
    kinds: Ints
    """For each end: SOLID on something flat that stands still, GLINTS where it is a lone echo, and else HIT."""


class ReturnsLog:
    def __init__(self, resolution: float, range_sigma: float) -> None:
        self.resolution, self.range_sigma = resolution, range_sigma
        self.all: list[Returns] = []
        self._count = 0
        self._poses: dict[bytes, Floats] = {}  # of each laser's last kept scan

    def add(self, beams: Beams) -> None:
        self._count, laser = self._count + 1, beams.origin.tobytes()
        if laser in self._poses and np.abs(se2.between(self._poses[laser], beams.pose)).sum() < MOVED:
            return
        self._poses[laser], chosen = beams.pose, spaced(beams.ends, self.resolution / 2, len(beams.ends))
        flat = find_surfels(beams.origin, beams.ends, chosen, self.range_sigma)[:, 4] == 0
        ranges = np.pad(np.hypot(*(beams.ends - beams.origin).T), 2)
        beside = np.minimum(np.maximum(ranges[:-4], ranges[1:-3]), np.maximum(ranges[3:-1], ranges[4:]))
        glint = (beside > ranges[2:-2] + CLEAR)[chosen]
        kinds = np.where(flat & (beams.standing[chosen] > 0.5), SOLID, np.where(glint, GLINTS, HIT)).astype(np.uint8)
        self.all.append(Returns(self._count - 1, beams.origin, beams.ends[chosen].astype(np.float32), kinds))


class Occupancy(NamedTuple):
    grid: Grid
    passed: Ints
    solid: Ints
    """For each cell, the views that only passed through it, and those that hit something flat and still in it."""


def draw(returns: Sequence[Returns], poses: Floats, resolution: float, frame: Floats) -> Occupancy:
    """The grid's cells are in line with those of a grid whose origin is `frame`."""
    local = [se2.between(frame, poses[each.scan]) for each in returns]
    clouds = (
        se2.transform(pose, np.vstack([each.origin, each.ends])) for each, pose in zip(returns, local, strict=True)
    )
    corners = np.array([(*cloud.min(axis=0), *cloud.max(axis=0)) for cloud in clouds]) / resolution
    low, high = np.floor(corners[:, :2].min(axis=0)) - 4, np.ceil(corners[:, 2:].max(axis=0)) + 4
    if (high - low).prod() > MOST_CELLS:
        width, height = (high - low) * resolution
        cause = f"a site of {width:.0f} x {height:.0f} m has too many cells of {resolution:g} m"
        raise InputError("the drive", cause, "Give a larger --resolution, or map it in parts.")
    counts, view, since = np.zeros((*(high - low).astype(int)[::-1], COUNTS), np.uint16), 1, local[0]
    for each, pose in zip(returns, local, strict=True):
        if np.abs(se2.between(since, pose)).sum() > VIEW:
            view, since = view % 65535 + 1, pose
        cells = se2.transform(pose, np.vstack([each.origin, each.ends])) / resolution - low
        _trace(counts, cells[0], cells[1:], each.kinds, view, max(MARGIN / resolution, 1.0))
    cells = _states(counts)
    rows, columns = (np.flatnonzero((cells == OCCUPIED).any(axis=axis)) for axis in (1, 0))
    pad = round(1 / resolution)
    top, left = (max(int(known.min()) - pad, 0) if len(known) else 0 for known in (rows, columns))
    crop = np.s_[top : rows.max(initial=0) + pad, left : columns.max(initial=0) + pad]
    origin = se2.compose(frame, se2.pose(*np.add(low, (left, top)) * resolution))
    return Occupancy(
        Grid(cells[crop].copy(), resolution, origin), *(counts[crop][..., k].copy() for k in (PASSED, SOLID))
    )


def _states(counts: Ints) -> Ints:
    hit, passed, solid, ends = (np.ascontiguousarray(counts[..., k]) for k in (HIT, PASSED, SOLID, ENDS))
    around = np.ones((3, 3), np.uint8)
    share = hit / np.maximum(hit + passed, 1).astype(np.float32)
    occupied = np.where(solid > 0, share >= WALL, (share >= BODY) & (cv2.dilate(hit, around) > 1))
    glints = cv2.boxFilter(np.ascontiguousarray(counts[..., GLINTS]), -1, (3, 3), normalize=False)
    occupied |= (share >= GLASS) & (glints >= AGAIN) & (2 * glints >= cv2.boxFilter(hit, -1, (3, 3), normalize=False))
    occupied &= ends >= RIDGE * cv2.dilate(ends, around)
    _, labels, sizes, _ = cv2.connectedComponentsWithStats(occupied.view(np.uint8))
    occupied &= (sizes[labels, cv2.CC_STAT_AREA] > 2) | (hit > 2)  # a speck must have been hit again and again
    cells = np.where(passed > 0, FREE, UNKNOWN).astype(np.uint8)
    cells[(cv2.dilate((cells == FREE).view(np.uint8), around) > 0) & (hit > 0)] = FREE
    cells[occupied] = OCCUPIED
    return cells


@kernel
def _trace(counts: Ints, origin: Floats, ends: Floats, kinds: Ints, view: int, margin: float) -> None:
    for beam in range(len(ends)):
        row, column = int(ends[beam, 1]), int(ends[beam, 0])
        counts[row, column, ENDS] = min(counts[row, column, ENDS] + 1, 65535)
        if counts[row, column, LAST_HIT] != view:
            counts[row, column, LAST_HIT] = view
            counts[row, column, HIT] += 1
            counts[row, column, PASSED] -= counts[row, column, LAST_PASSED] == view
            counts[row, column, LAST_PASSED] = view
        if counts[row, column, LAST_HIT + kinds[beam]] != view:
            counts[row, column, LAST_HIT + kinds[beam]] = view
            counts[row, column, kinds[beam]] += 1
        dx, dy = ends[beam, 0] - origin[0], ends[beam, 1] - origin[1]
        length = max(math.hypot(dx, dy), 1e-6)
        for run in range(int(length - margin) + 1):
            row, column = int(origin[1] + run * dy / length), int(origin[0] + run * dx / length)
            if counts[row, column, LAST_PASSED] != view:
                counts[row, column, LAST_PASSED] = view
                counts[row, column, PASSED] += 1

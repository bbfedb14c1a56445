"""Occupancy grid mapping with known poses, which leaves out the people and keeps the glass.

A cell counts views, not beams. A view is all the scans of a short stretch of the drive, and it either hit the cell or
only passed through it. A wall is hit in most views, and someone who walks by in one, however long the robot stood
there. Glass is passed through in most views, and is known by its glints.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Floats, Ints, borrowing_kernel, kernel
from wayfix.core.errors import InputError
from wayfix.mapping.motion import motion_between
from wayfix.mapping.returns import GLINT, OPEN, SOLID, Returns
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid

# The largest grid that is drawn. A cell takes about 30 bytes meanwhile, so this is 4.5 GB.
MAX_CELLS = 150_000_000
# Cells round the outermost returns, so that no beam is traced off the grid.
TRACING_BORDER = 4
# Metres that the finished grid extends beyond its outermost walls.
GRID_BORDER = 1
# The motion that one view covers, in metres plus radians. A walking person leaves a cell in less time than that takes.
VIEW_LENGTH = 0.4
# Metres before its end in which a beam frees no cell, so that range noise does not wear walls away.
BEAM_END_MARGIN = 0.1

# The share of views that must hit a cell for it to be occupied. It is low if any hit was on something flat and static,
# because beams that graze a wall pass through its cells too.
MIN_HIT_SHARE_SOLID = 0.3
# It is high for anything else, which may be a person.
MIN_HIT_SHARE_PLAIN = 0.7
# It is lowest where most hits are glints, because glass echoes only now and then.
MIN_HIT_SHARE_GLASS = 0.1
# The glints that glass must give in a cell and its eight neighbours together. Fewer may be a passer-by's.
MIN_GLINTS = 4
# A cell with less than this share of the beam ends of its fullest neighbour holds only that wall's range noise.
MIN_SHARE_OF_NEIGHBOUR = 0.3
# An occupied patch of at most this many cells is a speck.
MAX_SPECK_CELLS = 2
# A speck is kept only if this many views hit it, as they do a table's leg.
MIN_SPECK_HITS = 3

# A cell's counters.
HITS = 0  # the views that hit it
SOLID_HITS = 1  # of those, the ones with a SOLID return
GLINT_HITS = 2  # and the ones with a GLINT
PASSES = 3  # the views that only passed through it
BEAM_ENDS = 4  # the beams that ended in it
# A view adds to each of the first four only once, so each has the number of the last view that did, this far on.
LAST_VIEW = 5
COUNTERS = LAST_VIEW + 4
MAX_COUNT = 65535  # a counter has 16 bits

NEIGHBOURHOOD = np.ones((3, 3), np.uint8)


class Occupancy(NamedTuple):
    """A grid, and two of the counts behind each cell."""

    grid: Grid
    passes: Ints
    """The views that only passed through the cell."""
    solid_hits: Ints
    """The views that hit something flat and static in it."""


def draw(returns: Sequence[Returns], poses: Floats, resolution: float, frame: Floats) -> Occupancy:
    """Draw returns into an occupancy grid. `poses` has a row for each scan's number.

    The cells line up with those of a grid whose origin is `frame`.
    """
    poses_in_frame = [se2.between(frame, poses[scan.scan]) for scan in returns]
    low, high = _bounds(returns, poses_in_frame, resolution)
    counts = _count_views(returns, poses_in_frame, resolution, low, high)
    cells = _classify(counts)

    rows, columns = _crop(cells, resolution)
    first_cell = np.add(low, (columns.start, rows.start))
    origin = se2.compose(frame, se2.pose(*first_cell * resolution))
    grid = Grid(cells[rows, columns].copy(), resolution, origin)
    return Occupancy(grid, counts[rows, columns, PASSES].copy(), counts[rows, columns, SOLID_HITS].copy())


def _laser_and_ends(scan: Returns, pose: Floats) -> Floats:
    """Return the laser's position and then each beam's end, for the base at this pose."""
    return se2.transform(pose, np.concatenate([scan.origin[None], scan.ends]))


def _bounds(returns: Sequence[Returns], poses: list[Floats], resolution: float) -> tuple[Floats, Floats]:
    """Return the lowest and the highest corner of a grid that holds every beam, as x and y in cells."""
    lows = []
    highs = []
    for scan, pose in zip(returns, poses, strict=True):
        points = _laser_and_ends(scan, pose)
        lows.append(points.min(axis=0))
        highs.append(points.max(axis=0))
    low = np.floor(np.min(lows, axis=0) / resolution) - TRACING_BORDER
    high = np.ceil(np.max(highs, axis=0) / resolution) + TRACING_BORDER
    if (high - low).prod() > MAX_CELLS:
        width, height = (high - low) * resolution
        cause = f"a site of {width:.0f} x {height:.0f} m has too many cells of {resolution:g} m"
        raise InputError("the drive", cause, "Give a larger --resolution, or map it in parts.")
    return low, high


def _count_views(returns: Sequence[Returns], poses: list[Floats], resolution: float, low: Floats, high: Floats) -> Ints:
    """Trace every beam, and return each cell's counters as (rows, columns, COUNTERS)."""
    width, height = (high - low).astype(int)
    counts = np.zeros((height, width, COUNTERS), np.uint16)
    margin = max(BEAM_END_MARGIN / resolution, 1.0)
    view = 1  # 0 stands for no view
    view_start = poses[0]
    for scan, pose in zip(returns, poses, strict=True):
        if motion_between(view_start, pose) > VIEW_LENGTH:
            view = view % MAX_COUNT + 1
            view_start = pose
        points = _laser_and_ends(scan, pose) / resolution - low
        _trace(counts, points[0], points[1:], scan.kinds, view, margin)
    return counts


def _classify(counts: Ints) -> Bytes:
    """Return the state of each cell: FREE, OCCUPIED or UNKNOWN."""
    hits = _counter(counts, HITS)
    is_passed = counts[..., PASSES] > 0
    cells = np.where(is_passed, FREE, UNKNOWN).astype(np.uint8)
    # A cell beside free space that was hit, but is no obstacle, is where someone stood.
    is_beside_free = cv2.dilate(is_passed.view(np.uint8), NEIGHBOURHOOD) > 0
    cells[is_beside_free & (hits > 0)] = FREE
    cells[_find_occupied(counts, hits)] = OCCUPIED
    return cells


def _find_occupied(counts: Ints, hits: Ints) -> Bools:
    hit_share = hits / np.maximum(hits + counts[..., PASSES], 1).astype(np.float32)
    is_wall = hit_share >= MIN_HIT_SHARE_SOLID
    is_hit_again = cv2.dilate(hits, NEIGHBOURHOOD) > 1
    is_obstacle = (hit_share >= MIN_HIT_SHARE_PLAIN) & is_hit_again
    occupied = np.where(counts[..., SOLID_HITS] > 0, is_wall, is_obstacle)

    glints_around = _sum_around(_counter(counts, GLINT_HITS))
    is_mostly_glints = 2 * glints_around >= _sum_around(hits)
    occupied |= (hit_share >= MIN_HIT_SHARE_GLASS) & (glints_around >= MIN_GLINTS) & is_mostly_glints

    beam_ends = _counter(counts, BEAM_ENDS)
    occupied &= beam_ends >= MIN_SHARE_OF_NEIGHBOUR * cv2.dilate(beam_ends, NEIGHBOURHOOD)

    _, patch_of_cell, patches, _ = cv2.connectedComponentsWithStats(occupied.view(np.uint8))
    is_speck = patches[patch_of_cell, cv2.CC_STAT_AREA] <= MAX_SPECK_CELLS
    occupied &= ~is_speck | (hits >= MIN_SPECK_HITS)
    return np.asarray(occupied)


def _counter(counts: Ints, counter: int) -> Ints:
    """Return one counter of every cell, as an image that OpenCV takes."""
    return np.ascontiguousarray(counts[..., counter])


def _sum_around(image: Ints) -> Ints:
    """Return the sum of each cell and its eight neighbours."""
    return cv2.boxFilter(image, -1, NEIGHBOURHOOD.shape, normalize=False)


def _crop(cells: Bytes, resolution: float) -> tuple[slice, slice]:
    """Return the rows and the columns that hold the occupied cells and a border round them."""
    border = round(GRID_BORDER / resolution)

    def span(has_walls: Bools) -> slice:
        indices = np.flatnonzero(has_walls)
        if not len(indices):
            return slice(0, border)
        return slice(max(int(indices[0]) - border, 0), int(indices[-1]) + border)

    occupied = cells == OCCUPIED
    return span(occupied.any(axis=1)), span(occupied.any(axis=0))


@kernel
def _trace(counts: Ints, origin: Floats, ends: Floats, kinds: Ints, view: int, margin: float) -> None:
    """Count one scan of a view: a hit where each beam ends, and a pass in each cell before. Lengths are in cells."""
    for beam in range(len(ends)):
        if kinds[beam] != OPEN:
            _count_hit(counts[int(ends[beam, 1]), int(ends[beam, 0])], kinds[beam], view)

        dx = ends[beam, 0] - origin[0]
        dy = ends[beam, 1] - origin[1]
        length = max(math.hypot(dx, dy), 1e-6)
        for distance in range(int(length - margin) + 1):
            row = int(origin[1] + distance * dy / length)
            column = int(origin[0] + distance * dx / length)
            if counts[row, column, LAST_VIEW + PASSES] != view:
                counts[row, column, LAST_VIEW + PASSES] = view
                counts[row, column, PASSES] += 1


@borrowing_kernel
def _count_hit(cell: Ints, kind: int, view: int) -> None:
    """Count a beam that ends in a cell, given the cell's counters."""
    cell[BEAM_ENDS] = min(cell[BEAM_ENDS] + 1, MAX_COUNT)
    if cell[LAST_VIEW + HITS] != view:
        cell[LAST_VIEW + HITS] = view
        cell[HITS] += 1
        # A view that hits a cell does not also pass through it, whichever beam comes first.
        if cell[LAST_VIEW + PASSES] == view:
            cell[PASSES] -= 1
        cell[LAST_VIEW + PASSES] = view
    if kind in (SOLID, GLINT):
        counter = SOLID_HITS if kind == SOLID else GLINT_HITS
        if cell[LAST_VIEW + counter] != view:
            cell[LAST_VIEW + counter] = view
            cell[counter] += 1

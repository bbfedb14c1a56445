"""Merging what a new drive saw into an old occupancy grid, and showing what changed."""

from dataclasses import replace

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Ints
from wayfix.mapping.occupancy import Occupancy, check_size
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid
from wayfix.site.marks import AreaKind, Marks
from wayfix.site.ros_map import picture

# Metres within which a wall counts as not having moved: about the errors of the two drives' poses.
SAME_WALL_DISTANCE = 0.1
# How many views must pass through a mapped wall before it is erased. One may have had a bad pose.
MIN_PASSES_TO_ERASE = 2

# Blue, green and red.
NEW_FLOOR_COLOUR = (250, 225, 190)
NEW_WALL_COLOUR = (60, 160, 0)
ERASED_WALL_COLOUR = (40, 40, 230)


def merge_grids(
    old: Grid, seen: Occupancy, marks: Marks | None = None, marked: Grid | None = None
) -> tuple[Grid, Bytes]:
    """Return the updated grid, and the old one's cells padded to its size.

    The grids' cells must line up. A wall that is still there keeps its old cells, and so does what was not seen.
    Areas that are marked as frozen or ignored get the cells of `marked`, which by default is the old grid.
    """
    whole = _covering(old, seen.grid)
    before = on_cells_of(whole, old)
    now = on_cells_of(whole, seen.grid)
    passes = on_cells_of(whole, replace(seen.grid, cells=seen.passes), fill=0)
    solid_hits = on_cells_of(whole, replace(seen.grid, cells=seen.solid_hits), fill=0)

    # Beams that graze a wall seem to pass through it, so any solid hit nearby keeps it.
    is_passed = (now == FREE) & (passes >= MIN_PASSES_TO_ERASE)
    is_wall_nearby = _near((now == OCCUPIED) | (solid_hits > 0), old.resolution)
    is_kept_wall = (before == OCCUPIED) & (is_wall_nearby | ~is_passed)

    after = before.astype(np.uint8)
    after[(now == FREE) & ~is_kept_wall] = FREE
    after[(now == OCCUPIED) & ~_near(is_kept_wall, old.resolution)] = OCCUPIED
    grid = replace(whole, cells=after)
    if marks and marks.areas:
        is_left = replace(whole, cells=np.zeros_like(after))
        marks.paint(is_left, 1, AreaKind.FROZEN, AreaKind.IGNORED)
        np.copyto(after, on_cells_of(whole, marked or old), where=is_left.cells.view(bool))
        marks.paint(grid, FREE, AreaKind.ERASED)
    return grid, before


def on_cells_of(target: Grid, grid: Grid, fill: int = UNKNOWN) -> Bytes:
    """Return a grid's cells, cut and padded to those of another, with which they line up."""
    corner = _corner_in(target, grid)
    first = np.maximum(corner, 0)
    last = np.maximum(np.minimum(corner + grid.cells.shape, target.cells.shape), first)
    cells = np.full(target.cells.shape, fill, np.uint8)
    cells[tuple(map(slice, first, last))] = grid.cells[tuple(map(slice, first - corner, last - corner))]
    return cells


def _corner_in(target: Grid, grid: Grid) -> Ints:
    """Return the row and the column of a grid's first cell in another."""
    return np.asarray(np.rint(target.to_cells(grid.origin[None, :2])[0, ::-1]), int)


def _covering(first: Grid, second: Grid) -> Grid:
    """Return the outline of the smallest grid that holds two others. Its cells take no memory."""
    corner = _corner_in(first, second)
    low = np.minimum(corner, 0)
    high = np.maximum(corner + second.cells.shape, first.cells.shape)
    check_size((high - low)[::-1] * first.resolution, first.resolution)
    origin = se2.compose(first.origin, se2.pose(*low[::-1] * first.resolution))
    return Grid(np.broadcast_to(np.uint8(UNKNOWN), high - low), first.resolution, origin)


def draw_changes(before: Bytes, grid: Grid) -> Bytes:
    """Draw a grid in BGR with the highest y on top: new walls in green, erased ones in red, and new floor in blue."""
    before = before[::-1]
    after = grid.cells[::-1]
    image = np.repeat(picture(grid)[..., None], 3, axis=2)
    image[(before == UNKNOWN) & (after == FREE)] = NEW_FLOOR_COLOUR
    image[(before != OCCUPIED) & (after == OCCUPIED)] = NEW_WALL_COLOUR
    image[(before == OCCUPIED) & (after != OCCUPIED)] = ERASED_WALL_COLOUR
    return image


def _near(cells: Bools, resolution: float) -> Bools:
    """Return the cells within SAME_WALL_DISTANCE of these."""
    radius = max(round(SAME_WALL_DISTANCE / resolution), 1)
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1, 2 * radius + 1))
    return np.asarray(cv2.dilate(cells.view(np.uint8), disc) > 0)

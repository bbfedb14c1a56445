"""Merging what a new drive saw into an old occupancy grid, and showing what changed."""

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Ints
from wayfix.mapping.occupancy import Occupancy
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid
from wayfix.site.ros_map import picture

# Metres within which a wall counts as not having moved: about the errors of the two drives' poses.
SAME_WALL_DISTANCE = 0.1
# How many views must pass through a mapped wall before it is erased. One may have had a bad pose.
MIN_PASSES_TO_ERASE = 2

# Blue, green and red.
NEW_FLOOR_COLOUR = (250, 225, 190)
NEW_WALL_COLOUR = (60, 160, 0)
ERASED_WALL_COLOUR = (40, 40, 230)


def merge_grids(old: Grid, seen: Occupancy) -> tuple[Grid, Bytes]:
    """Return the updated grid, and the old one's cells padded to its size.

    The two grids' cells must line up. A wall that is still there keeps its old cells, and so does what was not seen.
    """
    # Corners are a row and a column, counted from the old grid's first cell.
    old_corner = np.zeros(2, int)
    seen_corner = np.rint(old.to_cells(seen.grid.origin[None, :2])[0, ::-1]).astype(int)
    low = np.minimum(seen_corner, old_corner)
    high = np.maximum(seen_corner + seen.grid.cells.shape, old.cells.shape)

    def padded(cells: Ints, corner: Ints, fill: int) -> Ints:
        widths = np.column_stack([corner - low, high - corner - cells.shape])
        return np.pad(cells, widths, constant_values=fill)

    before = padded(old.cells, old_corner, UNKNOWN)
    now = padded(seen.grid.cells, seen_corner, UNKNOWN)
    passes = padded(seen.passes, seen_corner, 0)
    solid_hits = padded(seen.solid_hits, seen_corner, 0)

    # Beams that graze a wall seem to pass through it, so any solid hit nearby keeps it.
    is_passed = (now == FREE) & (passes >= MIN_PASSES_TO_ERASE)
    is_wall_nearby = _near((now == OCCUPIED) | (solid_hits > 0), old.resolution)
    is_kept_wall = (before == OCCUPIED) & (is_wall_nearby | ~is_passed)

    after = before.astype(np.uint8)
    after[(now == FREE) & ~is_kept_wall] = FREE
    after[(now == OCCUPIED) & ~_near(is_kept_wall, old.resolution)] = OCCUPIED
    origin = se2.compose(old.origin, se2.pose(*low[::-1] * old.resolution))
    return Grid(after, old.resolution, origin), before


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

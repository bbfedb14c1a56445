"""Occupancy grid mapping with known poses, which leaves out the people and keeps the glass.

A cell counts views, not beams. A view is all the scans of a short stretch of the drive, and it either hit the cell or
only passed through it. A wall is hit in most views, and someone who walks by in one, however long the robot stood
there. Glass is passed through in most views, and is known by its glints.

The counters take 18 bytes a cell. So they are kept for one tile at a time, and only for tiles that a scan reaches.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Floats, Ints, borrowing_kernel, kernel
from wayfix.core.errors import InputError
from wayfix.core.files.images import MAX_PIXELS
from wayfix.mapping.motion import motion_between
from wayfix.mapping.returns import GLINT, OPEN, SOLID, Returns
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid

# The largest grid that is drawn: the largest that can be read again.
MAX_CELLS = MAX_PIXELS
# Cells along the side of a tile.
TILE = 1024
# Cells round a tile that are counted with it, as a cell's state depends on its neighbours'.
TILE_BORDER = 4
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
MAX_KEPT_COUNT = 255  # and one that is kept for the whole grid has 8

NEIGHBOURHOOD = np.ones((3, 3), np.uint8)


class Occupancy(NamedTuple):
    """A grid, and two of the counts behind each cell."""

    grid: Grid
    passes: Ints
    """The views that only passed through the cell."""
    solid_hits: Ints
    """The views that hit something flat and static in it."""


class _Placed(NamedTuple):
    """A scan at its pose, in the frame of the cells."""

    returns: Returns
    pose: Floats
    view: int


class _Tile(NamedTuple):
    corner: Ints
    """Its first column and row."""
    layers: list[Bytes]
    """Its cells and then, if they are wanted, its passes and its solid hits."""


def draw(
    returns: Sequence[Returns], poses: Floats, resolution: float, frame: Floats, *, with_counts: bool = True
) -> Occupancy:
    """Draw returns into an occupancy grid. `poses` has a row for each scan's number.

    The cells line up with those of a grid whose origin is `frame`. Without `with_counts` the counts are left empty.
    """
    scans = list(_in_views(returns, [se2.between(frame, poses[scan.scan]) for scan in returns]))
    check_size(np.ptp([scan.pose[:2] for scan in scans], axis=0), resolution)
    tiles = list(_draw_tiles(scans, resolution, with_counts))
    low, high = _extent_of_walls(tiles, resolution)
    check_size((high - low) * resolution, resolution)

    cells = _assemble(tiles, 0, low, high, UNKNOWN)
    grid = Grid(cells, resolution, se2.compose(frame, se2.pose(*low * resolution)))
    if not with_counts:
        return Occupancy(grid, np.empty((0, 0), np.uint8), np.empty((0, 0), np.uint8))
    return Occupancy(grid, _assemble(tiles, 1, low, high, 0), _assemble(tiles, 2, low, high, 0))


def check_size(size: Sequence[float] | Floats, resolution: float) -> None:
    """Raise an InputError if a grid of this width and height, in metres, could not be read again."""
    width, height = size
    if width * height > MAX_CELLS * resolution**2:
        cause = f"a site of {width:,.0f} x {height:,.0f} m has over {MAX_CELLS:,} cells of {resolution:g} m"
        remedy = "Give a larger --resolution, add --straighten if it lies askew, or map a part with --from and --to."
        raise InputError("the drive", cause, remedy)


def _in_views(returns: Sequence[Returns], poses: list[Floats]) -> Iterator[_Placed]:
    """Give each scan the number of its view."""
    view = 1  # 0 stands for no view
    view_start = poses[0]
    for scan, pose in zip(returns, poses, strict=True):
        if motion_between(view_start, pose) > VIEW_LENGTH:
            view = view % MAX_COUNT + 1
            view_start = pose
        yield _Placed(scan, pose, view)


def _laser_and_ends(scan: _Placed, resolution: float) -> Floats:
    """Return the laser's position and then each beam's end, in cells."""
    return se2.transform(scan.pose, np.concatenate([scan.returns.origin[None], scan.returns.ends])) / resolution


def _scans_by_tile(scans: list[_Placed], resolution: float) -> dict[tuple[int, int], list[_Placed]]:
    """Return the scans that may reach each tile. The frame's origin is in the middle of the tile (0, 0)."""
    by_tile: dict[tuple[int, int], list[_Placed]] = {}
    for scan in scans:
        columns, rows = (_laser_and_ends(scan, resolution) + TILE // 2).T.copy()
        for column in _tiles_spanned(columns):
            for row in _tiles_spanned(rows):
                by_tile.setdefault((column, row), []).append(scan)
    return by_tile


def _tiles_spanned(cells: Floats) -> range:
    return range(math.floor((cells.min() - TILE_BORDER) / TILE), math.floor((cells.max() + TILE_BORDER) / TILE) + 1)


def _draw_tiles(scans: list[_Placed], resolution: float, with_counts: bool) -> Iterator[_Tile]:
    """Trace every beam through each tile that it reaches, and classify the tile's cells."""
    margin = max(BEAM_END_MARGIN / resolution, 1.0)
    side = TILE + 2 * TILE_BORDER
    inside = np.s_[TILE_BORDER:-TILE_BORDER, TILE_BORDER:-TILE_BORDER]
    for place, its_scans in _scans_by_tile(scans, resolution).items():
        corner = np.array(place) * TILE - TILE // 2
        counts = np.zeros((side, side, COUNTERS), np.uint16)
        for scan in its_scans:
            points = _laser_and_ends(scan, resolution) - (corner - TILE_BORDER)
            _trace(counts, points[0], points[1:], scan.returns.kinds, scan.view, margin)
        layers = [_classify(counts)]
        if with_counts:
            layers += [counts[..., each].clip(max=MAX_KEPT_COUNT).astype(np.uint8) for each in (PASSES, SOLID_HITS)]
        yield _Tile(corner, [layer[inside] for layer in layers])


def _extent_of_walls(tiles: list[_Tile], resolution: float) -> tuple[Ints, Ints]:
    """Return the lowest and the highest corner, in cells, that hold the occupied cells and a border round them."""
    corners = []
    for tile in tiles:
        column, row, width, height = cv2.boundingRect((tile.layers[0] == OCCUPIED).view(np.uint8))
        if width:
            corners += [tile.corner + np.array([column, row]), tile.corner + np.array([column + width, row + height])]
    walls = np.array(corners or [(0, 0)])
    border = round(GRID_BORDER / resolution)
    return walls.min(axis=0) - border, walls.max(axis=0) + border


def _assemble(tiles: list[_Tile], layer: int, low: Ints, high: Ints, fill: int) -> Bytes:
    """Return one layer of all the tiles as a single array, from the corner `low` to the corner `high`."""
    whole = np.full((high - low)[::-1], fill, np.uint8)
    for tile in tiles:
        first = np.maximum(tile.corner, low)
        last = np.minimum(tile.corner + TILE, high)
        if (first < last).all():
            whole[_box(first - low, last - low)] = tile.layers[layer][_box(first - tile.corner, last - tile.corner)]
    return whole


def _box(first: Ints, last: Ints) -> tuple[slice, slice]:
    """Return the rows and the columns between two corners, each of which is a column and a row."""
    return slice(first[1], last[1]), slice(first[0], last[0])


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


@kernel
def _trace(counts: Ints, origin: Floats, ends: Floats, kinds: Ints, view: int, margin: float) -> None:
    """Count one scan of a view: a hit where each beam ends, and a pass in each cell before. Lengths are in cells.

    What lies outside the square of `counts` is passed over.
    """
    side = len(counts)
    for beam in range(len(ends)):
        if kinds[beam] != OPEN and 0 <= ends[beam, 0] < side and 0 <= ends[beam, 1] < side:
            _count_hit(counts[int(ends[beam, 1]), int(ends[beam, 0])], kinds[beam], view)

        length = max(math.hypot(ends[beam, 0] - origin[0], ends[beam, 1] - origin[1]), 1e-6)
        dx = (ends[beam, 0] - origin[0]) / length
        dy = (ends[beam, 1] - origin[1]) / length
        for distance in range(int(length - margin) + 1):
            x = origin[0] + distance * dx
            y = origin[1] + distance * dy
            if 0 <= x < side and 0 <= y < side and counts[int(y), int(x), LAST_VIEW + PASSES] != view:
                counts[int(y), int(x), LAST_VIEW + PASSES] = view
                counts[int(y), int(x), PASSES] += 1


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

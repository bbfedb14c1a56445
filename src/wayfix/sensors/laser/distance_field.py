"""The map as a laser sees it: the distance from anywhere to the nearest wall surface."""

import math
from functools import cached_property

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Floats, Ints, borrowing_kernel, kernel
from wayfix.core.cache import prepared
from wayfix.site.grid import FREE, OCCUPIED, Grid

UNIT = 0.005  # m for each count of a stored distance, which lets a cell be one byte
FAR = 255  # the largest count: this far from a wall, or further
MAX_DISTANCE = FAR * UNIT  # m
MIN_COUNTS_PER_CELL = 0.51  # so that on the finest of maps, a wall's neighbour does not round to 0

STRIP = 256  # rows that are transformed at once, since the floats for a whole large map would take too much memory
SURFACE_MARGIN = 32  # further rows on each side of a strip, to tell a wall's surface from its inside

# A wall's normal is fitted to the wall cells in a window, whose weights fall off with their squared distance in cells.
WINDOW = 3  # cells to each side
NORMAL_WEIGHT_CUTOFF = 14  # squared cells: wide, to smooth the grid's staircase
POINT_WEIGHT_CUTOFF = 6  # squared cells: narrow, so that a nearby corner does not shift the point
MIN_ELONGATION = 0.6  # the eigenvalues' difference over their sum. Below this the cells are a corner and not a line.
MIN_EIGENVALUE_GAP = 0.1  # squared cells. Below this they are a speck.


class Walls:
    """A map's distance field and free space.

    It has a frame of its own, in which the laser localizers work: metres along the grid's axes, from the corner of the
    padded grid. `frame` is that frame's pose on the map.
    """

    def __init__(self, grid: Grid) -> None:
        padding = math.ceil(MAX_DISTANCE / grid.resolution)  # so that clamping to the border means "far from walls"
        self.resolution = grid.resolution
        self.frame = se2.compose(grid.origin, se2.pose(-padding * grid.resolution, -padding * grid.resolution))
        layers = prepared(lambda: _free_and_distance(grid, padding), grid.cells, grid.resolution)
        self.free: Bools = layers[0].view(bool)
        self.distance: Bytes = layers[1]  # in counts of UNIT

    def from_map(self, pose: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Convert a pose and its covariance from the map frame to this one."""
        return _change_frame(se2.inverse(self.frame), pose, covariance)

    def to_map(self, pose: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Convert a pose and its covariance from this frame to the map frame."""
        return _change_frame(self.frame, pose, covariance)

    def poses_on_map(self, poses: Floats) -> Floats:
        """Convert rows of poses from this frame to the map frame."""
        return np.column_stack([se2.transform(self.frame, poses[:, :2]), poses[:, 2] + self.frame[2]])

    def anywhere(self) -> Floats:
        """Return the covariance of a pose that may be anywhere on the map, with any heading."""
        extent = max(self.free.shape) * self.resolution
        return np.diag([extent**2, extent**2, math.pi**2 / 3])

    def random_poses(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw poses uniformly over the free cells, or over the whole map if it has none."""
        per_row = self._free_per_row
        if not per_row.any():
            height, width = self.free.shape
            return rng.uniform(0, [width * self.resolution, height * self.resolution, math.tau], (count, 3))
        # A row is drawn first and then a cell in it, as a list of a large map's free cells would not fit in memory.
        rows = np.sort(rng.choice(len(per_row), count, p=per_row / per_row.sum()))
        ranks = (rng.random(count) * per_row[rows]).astype(np.int64)
        columns = _nth_true(self.free, rows, ranks)
        positions = (np.column_stack([columns, rows]) + rng.random((count, 2))) * self.resolution
        return np.column_stack([positions, rng.uniform(-math.pi, math.pi, count)])

    @cached_property
    def _free_per_row(self) -> Ints:
        return np.asarray(self.free.sum(axis=1))


def _change_frame(frame: Floats, pose: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    if frame[2]:
        covariance = se2.propagate(frame, np.zeros((3, 3)), pose, covariance)
    return se2.compose(frame, pose), covariance


@kernel
def _nth_true(mask: Bools, rows: Ints, ranks: Ints) -> Ints:
    """For each of the rows, return the column of its true cell with that rank, counted from 0."""
    columns = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        column = -1
        remaining = ranks[i]
        while remaining >= 0:
            column += 1
            remaining -= mask[rows[i], column]
        columns[i] = column
    return columns


def _free_and_distance(grid: Grid, padding: int) -> Bytes:
    """Return two layers of the padded grid: which cells are free, and each cell's distance to a wall surface."""
    import cv2  # here, so that a process which only prepares scans does without its memory

    occupied = np.pad(grid.cells == OCCUPIED, padding)
    layers = np.empty((2, *occupied.shape), np.uint8)
    free = layers[0].view(bool)
    free[:] = np.pad(grid.cells == FREE, padding)

    overlap = padding + SURFACE_MARGIN  # no stored distance reaches further than the padding
    counts_per_cell = max(grid.resolution / UNIT, MIN_COUNTS_PER_CELL)
    for top in range(0, len(occupied), STRIP):
        first = max(top - overlap, 0)
        rows = slice(first, top + STRIP + overlap)
        surface = _surface(occupied[rows], free[rows])
        cells = cv2.distanceTransform((~surface).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
        counts = cv2.convertScaleAbs(cells, alpha=counts_per_cell)
        layers[1, top : top + STRIP] = counts[top - first :][:STRIP]
    return layers


def _surface(occupied: Bools, free: Bools) -> Bools:
    """Return the occupied cells that face free space. Beams must not be drawn to a thick wall's inside or back."""
    import cv2

    depth = cv2.distanceTransform((~free).view(np.uint8), cv2.DIST_L1, 3, dstType=cv2.CV_8U)
    depth[~occupied] = FAR
    shallowest_neighbour = cv2.erode(depth, cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)))
    return np.asarray(occupied & (depth <= shallowest_neighbour))


@kernel
def cell_at(layer: Bytes | Bools, resolution: float, x: float, y: float) -> tuple[np.uint64, np.uint64]:
    """Return the row and column of (x, y), clamped to the layer. They are unsigned, which Numba indexes faster."""
    row = min(max(int(y / resolution), 0), layer.shape[0] - 1)
    column = min(max(int(x / resolution), 0), layer.shape[1] - 1)
    return np.uint64(row), np.uint64(column)


@kernel
def stored_distance(distance: Bytes, resolution: float, x: float, y: float) -> int:
    """Return the distance from (x, y) to the nearest wall, in counts of UNIT."""
    return int(distance[cell_at(distance, resolution, x, y)])


@borrowing_kernel
def surface_near(distance: Bytes, resolution: float, x: float, y: float) -> tuple[float, float, float, float]:
    """Return a point on the wall nearest to (x, y) and the wall's unit normal there, both finer than the cells.

    The normal is zero where no wall is within reach, or only a speck or a corner, which has no one normal.
    """
    height, width = distance.shape
    row = int(y / resolution)
    column = int(x / resolution)
    is_inside = WINDOW < row < height - WINDOW - 1 and WINDOW < column < width - WINDOW - 1
    if not is_inside or distance[row, column] == FAR:
        return x, y, 0.0, 0.0
    row, column = _walk_downhill(distance, row, column)
    if distance[row, column] > 0:
        return x, y, 0.0, 0.0

    # Weighted moments of the wall cells about that one. u is along the columns and v along the rows.
    total = u = v = uu = uv = vv = 0.0
    point_total = point_u = point_v = 0.0
    for r in range(max(-WINDOW, -row), min(WINDOW + 1, height - row)):
        for c in range(max(-WINDOW, -column), min(WINDOW + 1, width - column)):
            if distance[row + r, column + c] == 0:
                weight = max(float(NORMAL_WEIGHT_CUTOFF) - r * r - c * c, 0.0)
                total += weight
                u += weight * c
                v += weight * r
                uu += weight * c * c
                uv += weight * c * r
                vv += weight * r * r
                weight = max(float(POINT_WEIGHT_CUTOFF) - r * r - c * c, 0.0)
                point_total += weight
                point_u += weight * c
                point_v += weight * r
    wall_x = (column + 0.5 + point_u / point_total) * resolution
    wall_y = (row + 0.5 + point_v / point_total) * resolution
    uu = (uu - u * u / total) / total
    uv = (uv - u * v / total) / total
    vv = (vv - v * v / total) / total

    # The normal is the eigenvector of their covariance with the smaller eigenvalue.
    eigenvalue_gap = math.hypot(uu - vv, 2 * uv)
    if eigenvalue_gap < MIN_ELONGATION * (uu + vv) + MIN_EIGENVALUE_GAP:
        return x, y, 0.0, 0.0
    if uu > vv:
        nx = -2 * uv
        ny = uu - vv + eigenvalue_gap
    else:
        nx = vv - uu + eigenvalue_gap
        ny = -2 * uv
    length = math.hypot(nx, ny)
    return wall_x, wall_y, nx / length, ny / length


@borrowing_kernel
def _walk_downhill(distance: Bytes, row: int, column: int) -> tuple[int, int]:
    """Step to the lowest neighbour until there is no lower one, and return that cell. It is mostly the nearest wall."""
    lowest = distance[row, column]
    while lowest > 0:
        start = lowest
        best_row = row
        best_column = column
        for r in range(row - 1, row + 2):
            for c in range(column - 1, column + 2):
                if distance[r, c] < lowest:
                    lowest = distance[r, c]
                    best_row = r
                    best_column = c
        if lowest == start:
            break
        row = best_row
        column = best_column
    return row, column

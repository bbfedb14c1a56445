"""The grid as a laser sees it: the distance from anywhere to the nearest wall surface."""

import math
from functools import cached_property

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Floats, Ints, kernel
from wayfix.core.cache import prepared
from wayfix.site.grid import FREE, OCCUPIED, Grid

UNIT = 0.005  # metres for each count of a stored distance, which makes a cell one byte
REACH = 255 * UNIT
STRIP, MARGIN = 256, 32  # rows that are worked on at once, and more on each side to tell what is a surface


class Walls:
    """Works in its own frame: metres along the grid's axes, from the corner of a padded grid."""

    def __init__(self, grid: Grid) -> None:
        pad = math.ceil(REACH / grid.resolution)  # so that clamping to the border means "far from walls"
        self.resolution = grid.resolution
        self.frame = se2.compose(grid.origin, se2.pose(-pad * grid.resolution, -pad * grid.resolution))
        layers = prepared(lambda: _free_and_distance(grid, pad), grid.cells, grid.resolution)
        self.free: Bools = layers[0].view(bool)
        self.distance: Bytes = layers[1]

    def from_map(self, pose: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        return _change_frame(se2.inverse(self.frame), pose, covariance)

    def to_map(self, pose: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        return _change_frame(self.frame, pose, covariance)

    def poses_on_map(self, poses: Floats) -> Floats:
        return np.column_stack([se2.transform(self.frame, poses[:, :2]), poses[:, 2] + self.frame[2]])

    def anywhere(self) -> Floats:
        """The covariance of knowing nothing."""
        extent = max(self.free.shape) * self.resolution
        return np.diag([extent**2, extent**2, math.pi**2 / 3])

    def random_poses(self, count: int, rng: np.random.Generator) -> Floats:
        """Uniform over the free cells, without listing them all."""
        per_row = self._free_per_row
        if not per_row.any():
            return rng.uniform(0, [*np.multiply(self.free.shape[::-1], self.resolution), math.tau], (count, 3))
        rows = np.sort(rng.choice(len(per_row), count, p=per_row / per_row.sum()))
        columns = _nth_true(self.free, rows, (rng.random(count) * per_row[rows]).astype(np.int64))
        xy = (np.column_stack([columns, rows]) + rng.random((count, 2))) * self.resolution
        return np.column_stack([xy, rng.uniform(-math.pi, math.pi, count)])

    @cached_property
    def _free_per_row(self) -> Ints:
        return np.asarray(self.free.sum(axis=1))


@kernel
def _nth_true(mask: Bools, rows: Ints, ranks: Ints) -> Ints:
    columns = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        column, left = -1, ranks[i]
        while left >= 0:
            column += 1
            left -= mask[rows[i], column]
        columns[i] = column
    return columns


def _free_and_distance(grid: Grid, pad: int) -> Bytes:
    occupied = np.pad(grid.cells == OCCUPIED, pad)
    layers = np.empty((2, *occupied.shape), np.uint8)
    free, distance = layers[0].view(bool), layers[1]
    free[:] = np.pad(grid.cells == FREE, pad)
    for top in range(0, len(occupied), STRIP):  # no distance reaches beyond `pad`, and floats take much memory
        first = max(top - pad - MARGIN, 0)
        rows = np.s_[first : top + STRIP + pad + MARGIN]
        surface = _surface(occupied[rows], free[rows])
        cells = cv2.distanceTransform((~surface).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
        counts = cv2.convertScaleAbs(cells, alpha=max(grid.resolution / UNIT, 0.51))
        distance[top : top + STRIP] = counts[top - first :][:STRIP]
    return layers


def _surface(occupied: Bools, free: Bools) -> Bools:
    """The occupied cells that face free space. Beams must not be drawn to a thick wall's inside or back."""
    depth = cv2.distanceTransform((~free).view(np.uint8), cv2.DIST_L1, 3, dstType=cv2.CV_8U)
    depth[~occupied] = 255
    return np.asarray(occupied & (depth <= cv2.erode(depth, cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)))))


def _change_frame(frame: Floats, pose: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    if frame[2]:
        covariance = se2.propagate(frame, np.zeros((3, 3)), pose, covariance)
    return se2.compose(frame, pose), covariance


@kernel
def stored_distance(distance: Bytes, resolution: float, x: float, y: float) -> int:
    """The distance to the nearest wall, in counts of UNIT."""
    row = min(max(int(y / resolution), 0), distance.shape[0] - 1)
    column = min(max(int(x / resolution), 0), distance.shape[1] - 1)
    return int(distance[np.uint64(row), np.uint64(column)])


@kernel
def cast(distance: Bytes, resolution: float, x: float, y: float, dx: float, dy: float, limit: float) -> float:
    """How far a ray along a unit vector runs before a wall; `limit` if it meets none by then."""
    run = 0.0
    while run < limit:
        clearance = stored_distance(distance, resolution, x + run * dx, y + run * dy)
        if clearance == 0:
            return run
        run += max(clearance * UNIT - resolution, 0.6 * resolution)
    return limit


@kernel
def surface_near(distance: Bytes, resolution: float, x: float, y: float) -> tuple[float, float, float, float]:
    """A point on the wall nearest to (x, y) and the wall's unit normal, finer than the cells.

    The normal is zero where no wall is within reach, or only a speck or a corner, which has no one normal.
    """
    height, width = distance.shape
    row, column = int(y / resolution), int(x / resolution)
    if not (4 <= row < height - 4 and 4 <= column < width - 4) or distance[row, column] == 255:
        return x, y, 0.0, 0.0
    while distance[row, column] > 0:  # walk downhill to the nearest wall cell
        best_row, best_column = row, column
        for r in range(row - 1, row + 2):
            for c in range(column - 1, column + 2):
                if distance[r, c] < distance[best_row, best_column]:
                    best_row, best_column = r, c
        if best_row == row and best_column == column:
            return x, y, 0.0, 0.0
        row, column = best_row, best_column
    total = u = v = uu = uv = vv = near = near_u = near_v = 0.0
    for r in range(max(-3, -row), min(4, height - row)):
        for c in range(max(-3, -column), min(4, width - column)):
            if distance[row + r, column + c] == 0:
                w = max(14.0 - r * r - c * c, 0.0)
                total, u, v = total + w, u + w * c, v + w * r
                uu, uv, vv = uu + w * c * c, uv + w * c * r, vv + w * r * r
                w = max(6.0 - r * r - c * c, 0.0)
                near, near_u, near_v = near + w, near_u + w * c, near_v + w * r
    wall_x, wall_y = (column + 0.5 + near_u / near) * resolution, (row + 0.5 + near_v / near) * resolution
    uu, uv, vv = (uu - u * u / total) / total, (uv - u * v / total) / total, (vv - v * v / total) / total
    gap = math.hypot(uu - vv, 2 * uv)  # between the two eigenvalues of the cells' scatter
    if gap < 0.6 * (uu + vv) + 0.1:
        return x, y, 0.0, 0.0
    if uu > vv:
        nx, ny = -2 * uv, uu - vv + gap
    else:
        nx, ny = vv - uu + gap, -2 * uv
    length = math.hypot(nx, ny)
    return wall_x, wall_y, nx / length, ny / length

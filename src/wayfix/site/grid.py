"""The occupancy grid."""

from dataclasses import dataclass

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bytes, Floats

FREE = 0
OCCUPIED = 1
UNKNOWN = 2
DOUBTFUL = 3  # free by the file's thresholds, but drawn in the grey that map savers use for unknown


@dataclass(frozen=True, eq=False)
class Grid:
    """cells[row, column], with row 0 at the lowest y. The origin is the outer corner of cell [0, 0]."""

    cells: Bytes
    resolution: float
    origin: Floats

    def has_walls(self) -> bool:
        return any(OCCUPIED in row for row in self.cells)  # row by row, as a large grid has no room for a copy

    def wall_points(self) -> Floats:
        """The centres of the occupied cells, on the map."""
        return self.to_map(np.argwhere(self.cells == OCCUPIED)[:, ::-1] + 0.5)

    def to_cells(self, points: Floats) -> Floats:
        """Map points (n, 2) as (column, row); cell [r, c] spans c to c + 1 and r to r + 1."""
        return se2.transform(se2.inverse(self.origin), points) / self.resolution

    def to_map(self, cells: Floats) -> Floats:
        return se2.transform(self.origin, cells * self.resolution)

    def state_at(self, point: Floats) -> int | None:
        """The cell under a map point, or None outside the grid."""
        column, row = np.floor(self.to_cells(point[None, :2])[0])
        height, width = self.cells.shape
        return int(self.cells[int(row), int(column)]) if 0 <= row < height and 0 <= column < width else None

"""A floor plan as line segments. Points of the plane are complex numbers here."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from wayfix.core import se2
from wayfix.core.arrays import Floats, kernel
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid

Points = NDArray[np.complexfloating[Any, Any]]
XY = tuple[float, float]


class Floor:
    def __init__(self, chains: Sequence[Sequence[XY]]) -> None:
        pairs = [(complex(*a), complex(*b)) for chain in chains for a, b in pairwise(chain) if a != b]
        self.starts, self.ends = np.array(pairs).reshape(-1, 2).T

    def cast(self, origins: Points, directions: Points) -> Floats:
        """How far each ray runs along its unit direction before a wall; infinity if it meets none."""
        return _cast(self.starts.copy(), self.ends - self.starts, origins, directions)

    def from_nearest_wall(self, points: Points) -> Points:
        """The vector to each point from the nearest place on a wall."""
        offsets = points[:, None] - self.starts
        along = self.ends - self.starts
        away = offsets - np.clip((offsets / along).real, 0, 1) * along
        return np.asarray(away[np.arange(len(points)), np.abs(away).argmin(axis=1)])

    def is_clear(self, a: XY, b: XY, margin: float) -> bool:
        start = complex(*a)
        end = complex(*b)
        path = np.linspace(start, end, int(abs(end - start) / 0.1) + 2)
        return bool(np.abs(self.from_nearest_wall(path)).min() >= margin)

    def grid(self, resolution: float, inside: XY) -> Grid:
        """The map that a perfect survey would give: free as far as one can go from a point."""
        points = np.concatenate([self.starts, self.ends])
        corner = complex(points.real.min(), points.imag.min()) - 10.5 * resolution * (1 + 1j)
        starts = (self.starts - corner) / resolution
        ends = (self.ends - corner) / resolution
        extent = np.concatenate([starts, ends])
        cells = np.full((int(extent.imag.max()) + 11, int(extent.real.max()) + 11), UNKNOWN, np.uint8)
        for start, end in zip(starts, ends, strict=True):
            line = np.linspace(start, end, int(4 * abs(end - start)) + 2)
            cells[line.imag.astype(int), line.real.astype(int)] = OCCUPIED
        seed = (complex(*inside) - corner) / resolution
        cv2.floodFill(cells, None, (int(seed.real), int(seed.imag)), FREE)
        return Grid(cells, resolution, se2.pose(corner.real, corner.imag).round(6))


def outline(x0: float, y0: float, x1: float, y1: float) -> list[XY]:
    return [(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)]


def cast_at_discs(origins: Points, directions: Points, centres: Points, radius: float) -> Floats:
    """Like Floor.cast, for discs."""
    seen = (centres - origins[:, None]) / directions[:, None]  # along the ray, and across it
    inside = radius**2 - seen.imag**2
    run = seen.real - np.sqrt(np.maximum(inside, 0))
    return np.asarray(np.where((inside > 0) & (run > 0), run, np.inf).min(axis=1, initial=np.inf))


@kernel
def _cast(starts: Points, alongs: Points, origins: Points, directions: Points) -> Floats:
    runs = np.full(len(origins), np.inf)
    for wall in range(len(starts)):
        along = alongs[wall]
        for ray in range(len(origins)):
            to_start = starts[wall] - origins[ray]
            direction = directions[ray]
            scale = 1 / (direction.real * along.imag - direction.imag * along.real)
            run = (to_start.real * along.imag - to_start.imag * along.real) * scale
            share = (to_start.real * direction.imag - to_start.imag * direction.real) * scale
            runs[ray] = run if (run > 0) & (run < runs[ray]) & (share >= -1e-9) & (share <= 1 + 1e-9) else runs[ray]
    return runs

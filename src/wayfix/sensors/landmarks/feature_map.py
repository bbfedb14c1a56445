"""A growing map of SIFT features."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.sensors.cameras.sift import rooted
from wayfix.sensors.landmarks.features import ALIKE, FARTHEST, Features, Placing, place, tolerances
from wayfix.site.features import FeatureLayer
from wayfix.site.points import Point

PROBATION = 15  # frames within which a new feature must be seen again


@dataclass(eq=False)
class Landmark:
    name: str
    point: Floats
    descriptor: Bytes
    weight: float
    drift: float
    """The camera's own uncertainty, at its least."""
    views: int = 1


class FeatureMap:
    """Landmarks are filed by place, so that a frame costs the same however large the map has grown."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._count = 0
        self._cells: dict[tuple[int, ...], dict[str, Landmark]] = defaultdict(dict)
        self._newcomers: list[list[tuple[tuple[int, ...], Landmark]]] = []

    def recognise(self, features: Features, near: Floats) -> tuple[Placing, list[Landmark]] | None:
        """The landmarks of those features that agree on a camera pose, whatever pose that is."""
        known, points, roots = self._around(near)
        placing = place(features, points, roots, self.rng)
        return (placing, [known[i] for i in placing.landmarks]) if placing else None

    def add(self, features: Features, camera: Floats, drift: float = 0.0) -> None:
        """Average each feature into the landmark that it looks like and lies at, or make it a new one."""
        known, points, roots = self._around(camera[:3, 3])
        placed = features.points @ camera[:3, :3].T + camera[:3, 3]
        allowed = tolerances(features.points)
        cosines = rooted(features.descriptors) @ roots.T
        newcomers = []
        taken = set()
        for point, descriptor, tolerance, likeness in zip(placed, features.descriptors, allowed, cosines, strict=True):
            alike = np.flatnonzero(likeness > ALIKE + 0.05)
            alike = alike[np.linalg.norm(points[alike] - point, axis=1) < 2 * tolerance]
            if not len(alike):
                self._count += 1
                new = Landmark(f"f{self._count}", point, descriptor, tolerance**-2, drift)
                cell = _cell_of(point)
                self._cells[cell][new.name] = new
                newcomers.append((cell, new))
            elif (old := known[alike[likeness[alike].argmax()]]) not in taken:
                taken.add(old)
                old.weight += tolerance**-2
                old.views += 1
                old.drift = min(old.drift, drift)
                old.point = old.point + (point - old.point) * tolerance**-2 / old.weight
        self._newcomers.append(newcomers)
        for cell, landmark in self._newcomers.pop(0) if len(self._newcomers) > PROBATION else ():
            if landmark.views == 1:
                del self._cells[cell][landmark.name]

    def layer(self) -> tuple[dict[str, Point], FeatureLayer]:
        """Those that were seen more than once."""
        kept = [landmark for cell in self._cells.values() for landmark in cell.values() if landmark.views > 1]
        points = {m.name: Point(m.point[0], m.point[1], m.point[2], math.hypot(m.weight**-0.5, m.drift)) for m in kept}
        return points, FeatureLayer(list(points), *_arrays(kept))

    def _around(self, place: Floats) -> tuple[list[Landmark], Floats, Floats]:
        x, y = _cell_of(place)
        cells = product(range(x - 2, x + 3), range(y - 2, y + 3))
        known = [landmark for cell in cells for landmark in self._cells.get(cell, {}).values()]
        points, descriptors = _arrays(known)
        return known, points, rooted(descriptors)


def _arrays(landmarks: list[Landmark]) -> tuple[Floats, Bytes]:
    """Return the landmarks' points and descriptors. Joining their bytes is several times as fast as `np.array`."""
    points = np.frombuffer(b"".join([landmark.point.tobytes() for landmark in landmarks]), np.float64)
    descriptors = np.frombuffer(b"".join([landmark.descriptor.tobytes() for landmark in landmarks]), np.uint8)
    return points.reshape(-1, 3), descriptors.reshape(-1, 128)


def _cell_of(point: Floats) -> tuple[int, ...]:
    return tuple(math.floor(value / (FARTHEST / 2)) for value in point[:2])

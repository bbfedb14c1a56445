"""The surfaces that the laser has seen over the last several metres, in the odom frame.

A surfel is NEW until it has been seen in one place from viewpoints that lie apart. It is PASSED once the robot has
driven along it, which the side of a cart that keeps pace would allow too, and FIXED once the robot has driven towards
it or away. It leaves when beams pass through it.
"""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints, kernel
from wayfix.sensors.laser.surfels import MOSTLY, bearing_bin

# A surfel's columns: its place and normal, where it was first seen from, and the way driven when it last was.
X, Y, NX, NY, FROM_X, FROM_Y, SEEN, HITS, CREDIT, PROOF, ROUNDED, WIDTH = range(12)
NEW, PASSED, FIXED = range(3)
SPACING = 0.1  # m between surfels
BASELINE = 0.25  # m between the viewpoints that show a surfel to stand still
HORIZON = 10.0  # m driven since a surfel was last seen, after which the drift would show
MOST_CREDIT = 4.0  # a hit earns a surfel 1, and a beam through it costs 2
CAPACITY, BUCKETS = 4096, 128  # surfels, and the side of the hash grid that finds them
REACH = 0.35  # m within which a point finds its surfel
SAMPLE = 160  # surfels that stand for the map in a message


class LocalMap:
    def __init__(self, tolerance: float) -> None:
        """A point within `tolerance` metres of a surfel's line lies on it."""
        self.tolerance, self.travel = tolerance, 0.0
        self._table, self._count = np.zeros((CAPACITY, WIDTH)), 0
        self._place: Floats | None = None
        self.index: Ints = np.full(BUCKETS * BUCKETS + CAPACITY, -1, np.int16)
        """Each bucket's first surfel, and then each surfel's next in its bucket."""

    @property
    def surfels(self) -> Floats:
        return self._table[: self._count]

    def add(self, scan: Floats, image: Floats, pose: Floats, origin: Floats) -> None:
        """Take a scan's surfels and its range image, from a laser at `origin` on a base at `pose`."""
        self.travel += 0.0 if self._place is None else math.dist(self._place, pose[:2])
        self._place, laser = pose[:2], se2.compose(pose, se2.pose(*origin))
        self._count = _add(self._table, self._count, self.index, scan, image, pose, laser, self.travel, self.tolerance)

    def view(self, image: Floats, pose: Floats, origin: Floats) -> tuple[int, int]:
        """How many of the flat surfels that were seen again and again this range image shows, and passes through."""
        return _view(self.surfels, image, se2.compose(pose, se2.pose(*origin)), self.tolerance)

    def standing(self, metres: float) -> "LocalMap":
        """A copy with only what stands still, and was seen within this much of the drive."""
        surfels, copy = self.surfels, LocalMap(self.tolerance)
        steady = (surfels[:, CREDIT] >= MOST_CREDIT) & (surfels[:, ROUNDED] < MOSTLY)
        kept = surfels[(steady | (surfels[:, PROOF] != NEW)) & (surfels[:, SEEN] >= self.travel - metres)]
        copy._table, copy._count, copy.travel = kept, len(kept), self.travel
        _index(kept, copy.index)
        return copy

    def surfaces(self, pose: Floats) -> Floats:
        """An even sample of what stands still, as `Beams.surfaces` has it."""
        return _surfaces(self.surfels, pose, self.travel)


@kernel
def _surfaces(surfels: Floats, pose: Floats, travel: float) -> Floats:
    weights, count = np.zeros(len(surfels)), 0
    for i in range(len(surfels)):
        flat, steady = surfels[i, ROUNDED] < MOSTLY, surfels[i, CREDIT] >= MOST_CREDIT or travel < BASELINE
        if travel - surfels[i, SEEN] < HORIZON / 2:
            weights[i] = (
                (0.5 + 0.5 * flat)
                if surfels[i, PROOF] != NEW
                else (1.0 if travel < BASELINE else 0.5) * (flat and steady)
            )
        count += weights[i] > 0
    rows, cos, sin = np.empty((min(count, SAMPLE), 5)), math.cos(pose[2]), math.sin(pose[2])
    passed = kept = 0
    for i in range(len(surfels)):
        passed += weights[i] > 0
        if passed * len(rows) >= (kept + 1) * count and kept < len(rows):
            for column, source in ((0, X), (2, FROM_X)):
                dx, dy = surfels[i, source] - pose[0], surfels[i, source + 1] - pose[1]
                rows[kept, column], rows[kept, column + 1] = cos * dx + sin * dy, cos * dy - sin * dx
            rows[kept, 4], kept = weights[i], kept + 1
    return rows


@kernel
def nearest(surfels: Floats, index: Ints, x: float, y: float, nx: float, ny: float) -> int:
    """The nearest surfel within REACH that faces about the same way, or -1."""
    best, least = -1, REACH * REACH
    column, row = math.floor(x / REACH), math.floor(y / REACH)
    for r in range(row - 1, row + 2):
        for c in range(column - 1, column + 2):
            i = index[r % BUCKETS * BUCKETS + c % BUCKETS]
            while i >= 0:
                gap = (surfels[i, X] - x) ** 2 + (surfels[i, Y] - y) ** 2
                if gap < least and surfels[i, NX] * nx + surfels[i, NY] * ny > 0.7:
                    best, least = i, gap
                i = index[BUCKETS * BUCKETS + i]
    return best


@kernel
def _beyond(surfels: Floats, i: int, image: Floats, laser: Floats, cos: float, sin: float, tolerance: float) -> float:
    """How far behind a surfel the beams ended, across it and in tolerances. NaN where no beam went."""
    dx, dy = surfels[i, X] - laser[0], surfels[i, Y] - laser[1]
    length, free = math.sqrt(dx * dx + dy * dy), image[bearing_bin(cos * dx + sin * dy, cos * dy - sin * dx)]
    facing = abs(surfels[i, NX] * dx + surfels[i, NY] * dy) / length
    return (free - length) * facing / (tolerance + 0.005 * length) if free else np.nan


@kernel
def _view(surfels: Floats, image: Floats, laser: Floats, tolerance: float) -> tuple[int, int]:
    shown = pierced = 0
    cos, sin = math.cos(laser[2]), math.sin(laser[2])
    for i in range(len(surfels)):
        if surfels[i, CREDIT] >= MOST_CREDIT and surfels[i, ROUNDED] < MOSTLY:
            beyond = _beyond(surfels, i, image, laser, cos, sin, tolerance)
            shown, pierced = shown + (abs(beyond) <= 1), pierced + (beyond > 1)
    return shown, pierced


@kernel
def _add(
    table: Floats,
    count: int,
    index: Ints,
    scan: Floats,
    image: Floats,
    pose: Floats,
    laser: Floats,
    travel: float,
    tolerance: float,
) -> int:
    cos, sin, known = math.cos(pose[2]), math.sin(pose[2]), count
    for i in range(count):
        if _beyond(table, i, image, laser, cos, sin, tolerance) > 1:
            table[i, CREDIT] -= 2
    for k in range(len(scan)):
        x, y = pose[0] + cos * scan[k, 0] - sin * scan[k, 1], pose[1] + sin * scan[k, 0] + cos * scan[k, 1]
        nx, ny = cos * scan[k, 2] - sin * scan[k, 3], sin * scan[k, 2] + cos * scan[k, 3]
        i = nearest(table[:known], index, x, y, nx, ny)
        across = table[i, NX] * (x - table[i, X]) + table[i, NY] * (y - table[i, Y])
        along = table[i, NX] * (y - table[i, Y]) - table[i, NY] * (x - table[i, X])
        if i >= 0 and abs(across) < tolerance and abs(along) < SPACING * 0.75:
            _merge(table, i, across, nx, ny)
            table[i, SEEN] = travel
            table[i, ROUNDED] += (scan[k, 4] - table[i, ROUNDED]) / table[i, HITS]
            dx, dy = laser[0] - table[i, FROM_X], laser[1] - table[i, FROM_Y]
            if dx * dx + dy * dy > BASELINE**2 and table[i, HITS] > 2:
                faced = abs(table[i, NX] * dx + table[i, NY] * dy) > BASELINE
                table[i, PROOF] = max(
                    table[i, PROOF], FIXED if faced else PASSED if table[i, ROUNDED] < MOSTLY else NEW
                )
        elif count < len(table):
            for column, value in enumerate((x, y, nx, ny, laser[0], laser[1], travel, 1.0, 1.0, 0.0, scan[k, 4])):
                table[count, column] = value
            count += 1
    count = _sweep(table, count, travel)
    _index(table[:count], index)
    return count


@kernel
def _merge(table: Floats, i: int, across: float, nx: float, ny: float) -> None:
    table[i, HITS] += 1
    table[i, CREDIT] = min(table[i, CREDIT] + 1, MOST_CREDIT)
    gain = 1 / table[i, HITS]
    table[i, X] += gain * across * table[i, NX]
    table[i, Y] += gain * across * table[i, NY]
    nx, ny = table[i, NX] + gain * (nx - table[i, NX]), table[i, NY] + gain * (ny - table[i, NY])
    length = math.sqrt(nx * nx + ny * ny)
    table[i, NX], table[i, NY] = nx / length, ny / length


@kernel
def _sweep(table: Floats, count: int, travel: float) -> int:
    """Drop the surfels that are pierced or old, and the oldest new ones of a table that is nearly full."""
    kept, excess = 0, count - len(table) * 7 // 8
    for i in range(count):
        life = HORIZON if table[i, PROOF] else HORIZON / 10
        if excess > 0 and (not table[i, PROOF] or table[i, SEEN] < travel - HORIZON / 2):
            excess -= 1
        elif table[i, CREDIT] > 0 and travel - table[i, SEEN] < life:
            for column in range(WIDTH):
                table[kept, column] = table[i, column]
            kept += 1
    return kept


@kernel
def _index(surfels: Floats, index: Ints) -> None:
    index[: BUCKETS * BUCKETS] = -1
    for i in range(len(surfels)):
        bucket = math.floor(surfels[i, Y] / REACH) % BUCKETS * BUCKETS + math.floor(surfels[i, X] / REACH) % BUCKETS
        index[BUCKETS * BUCKETS + i], index[bucket] = index[bucket], i

"""Exhaustive search for the poses that explain a scan.

Every cell of a coarse grid is scored at every heading, by adding shifted copies of two byte tables:
one that rewards beam ends near walls, one that rewards free space along the beams. That is a few
thousand million byte additions for a building, which vector units do faster than branch and bound
prunes them in a crowd. The best cells are then refined and judged on the full map.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Floats, Ints, kernel
from wayfix.core.messages import Beams
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.distance_field import UNIT, Walls
from wayfix.sensors.laser.localizability import match_scan
from wayfix.sensors.laser.scan_fit import Verdict, judge

CELL = 0.15  # m
TILE = 64  # cells on a side
SECTORS = 12  # of heading, each with its own best, so that a cell can hold opposite rivals
FARTHEST = 25.0  # m: longer beams are left to the refinement
ENDS, GAPS = 80, 40  # points of each kind; at up to 2 each, their sum fits a byte
FIELD_MARGIN, FIELD_LIFE = 0.5, 3.0  # m and s
CELL_COVARIANCE = np.diag([0.12, 0.12, 0.03]) ** 2


@dataclass(frozen=True, eq=False)
class Candidate:
    pose: Floats
    verdict: Verdict


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Where the robot can be unless it was carried."""

    pose: Floats
    radius: float = 1.0
    angle: float = 0.7

    def moved(self, step: Floats) -> "Neighbourhood":
        length, turn = math.hypot(step[0], step[1]), abs(step[2])
        return Neighbourhood(
            se2.compose(self.pose, step), self.radius + 0.3 * length, self.angle + 0.05 * (length + turn)
        )

    def holds(self, pose: Floats) -> bool:
        x, y, yaw = se2.difference(pose, self.pose)
        return bool(math.hypot(x, y) <= self.radius + CELL and abs(yaw) <= self.angle + 0.1)


class Fields:
    """The discs that beacons have lately put the robot in. Half of them must agree, as one may be wrong."""

    def __init__(self) -> None:
        self._discs: dict[tuple[float, float], tuple[float, float]] = {}  # for each centre, its radius and age

    def add(self, centre: Floats, radius: float) -> None:
        self._discs[centre[0], centre[1]] = radius + FIELD_MARGIN, 0.0

    def age(self, length: float, seconds: float) -> None:
        """Grow each by the distance driven, and forget the old ones."""
        self._discs = {c: (r + length, age + seconds) for c, (r, age) in self._discs.items() if age < FIELD_LIFE}

    def hold(self, places: Floats, slack: float = 0.0) -> Bools:
        votes = np.zeros(len(places))
        for centre, (radius, _) in self._discs.items():
            votes += np.hypot(*(places - centre).T) <= radius + slack
        return 2 * votes >= len(self._discs)


class Search:
    def __init__(self, walls: Walls, range_sigma: float) -> None:
        self.walls, self.range_sigma = walls, range_sigma
        self.fields = Fields()
        stride = max(round(CELL / walls.resolution), 1)
        self.cell, self._centre = stride * walls.resolution, (stride // 2 + 0.5) * walls.resolution
        self._margin = math.ceil(FARTHEST / self.cell) + 2 * TILE
        centres = np.s_[stride // 2 :: stride, stride // 2 :: stride]
        distance = walls.distance[centres] * UNIT
        near = (distance <= 0.85 * self.cell).astype(np.uint8) + (distance <= 1.6 * self.cell)
        free = walls.free[centres] if walls.free.any() else distance > self.cell
        self._shape = free.shape
        self._free = np.pad(free, self._margin)
        self._tables = np.stack([np.pad(near, self._margin), 2 * self._free.view(np.uint8)])

    def near(self, home: Neighbourhood, beams: Beams) -> list[Candidate]:
        """Search round a pose, as far as one tile reaches. The best come first."""
        column, row = np.clip(home.pose[:2] / self.cell, 0, self._shape[::-1]).astype(int) - TILE // 2
        offsets, headings = self._probes(beams)
        wanted = np.abs(se2.wrap(headings - home.pose[2])) <= home.angle
        disc = np.hypot(*np.ogrid[-TILE // 2 : TILE // 2, -TILE // 2 : TILE // 2]) * self.cell <= home.radius
        return self._verify(self._score_tile(row, column, offsets[wanted], headings[wanted], disc), beams, 16)

    def everywhere(self, beams: Beams) -> Iterator[list[Candidate] | None]:
        """Search the whole map a slice at a time: yields None after each slice, and at last the result."""
        probes, m = self._probes(beams), self._margin
        corners = [
            (row, column)
            for row in range(0, self._shape[0], TILE)
            for column in range(0, self._shape[1], TILE)
            if self._free[m + row : m + row + TILE, m + column : m + column + TILE].any()
            and self.fields.hold((np.array([[column, row]]) + TILE / 2) * self.cell, TILE * self.cell)[0]
        ]
        found: list[Floats] = [np.empty((0, 4))]
        per_slice = max(12, len(corners) // 60)
        for count, (row, column) in enumerate(corners, 1):
            places = (np.indices((TILE, TILE))[::-1].reshape(2, -1).T + np.array([column, row])) * self.cell
            found.append(self._score_tile(row, column, *probes, self.fields.hold(places).reshape(TILE, TILE)))
            if count % per_slice == 0:
                yield None
        yield self._verify(np.concatenate(found), beams, 120)

    def _probes(self, beams: Beams) -> tuple[Ints, Floats]:
        """Each point's place in the flattened tables at each heading, and the headings."""
        ends = beams.ends[np.hypot(*beams.ends.T) < FARTHEST]
        ends = ends[spaced(ends, 0.2, ENDS)]
        rays = ends[np.hypot(*(ends - beams.origin).T) > 0.8] - beams.origin
        rays = rays[spaced(rays, 0.0, GAPS)]
        lengths = np.hypot(*rays.T)
        along = (1 - 0.4 / lengths) * np.resize([1.0, 0.5, 0.75], len(rays))
        points = np.concatenate([ends, beams.origin + rays * along[:, None]]) @ [1, 1j] / self.cell
        typical = np.percentile(np.abs(points), 85) if len(points) else 0.0  # in cells
        count = SECTORS * int(np.clip(math.tau * typical / 1.5 / SECTORS, 8, 60))
        headings = np.arange(count) * math.tau / count
        turned = np.exp(1j * headings)[:, None] * points
        offsets = np.rint(turned.imag).astype(np.int64) * self._free.shape[1] + np.rint(turned.real).astype(np.int64)
        offsets[:, len(ends) :] += self._free.size
        return offsets, headings

    def _score_tile(self, row: int, column: int, offsets: Ints, headings: Floats, mask: Bools) -> Floats:
        """Rows of (score, x, y, yaw) for the tile's peaks."""
        top, left, width = row + self._margin, column + self._margin, self._free.shape[1]
        best, which = _correlate(self._tables.ravel(), width, top * width + left, offsets)
        peaks = _peaks(best, which, self._free[top : top + TILE, left : left + TILE] & mask)
        xy = (peaks[:, 1:3] + (column, row)) * self.cell + self._centre
        return np.column_stack([peaks[:, 0], xy, headings[peaks[:, 3]]])

    def _verify(self, scored: Floats, beams: Beams, most: int) -> list[Candidate]:
        ends = beams.ends[spaced(beams.ends, 0.1, 60)]
        person, candidates = np.full(len(ends), 0.3), []
        for rough in scored[np.argsort(-scored[:, 0], kind="stable")[:most], 1:]:
            match = match_scan(self.walls, rough, CELL_COVARIANCE, beams.origin, ends, person, self.range_sigma, 30.0)
            candidates.append(Candidate(match.pose, judge(self.walls, match.pose, beams)))
        distinct: list[Candidate] = []
        for candidate in sorted(candidates, key=lambda c: -c.verdict.score)[:40]:
            if not any(same_place(candidate.pose, other.pose) for other in distinct):
                distinct.append(candidate)
        return distinct


def is_searchable(beams: Beams) -> bool:
    """A scan of only a few points fits anywhere."""
    return len(spaced(beams.ends, 0.12, 12)) == 12


def same_place(a: Floats, b: Floats) -> bool:
    return math.hypot(a[0] - b[0], a[1] - b[1]) < 0.25 and abs(se2.wrap(a[2] - b[2])) < 0.12


@kernel
def _correlate(tables: Bytes, width: int, corner: int, offsets: Ints) -> tuple[Bytes, Ints]:
    """For each sector and cell of a tile, the best score and the index of its heading."""
    best, which = np.zeros((SECTORS, TILE * TILE), np.uint8), np.zeros((SECTORS, TILE * TILE), np.int16)
    total = np.empty(TILE * TILE, np.uint8)
    for heading in range(len(offsets)):
        total[:] = 0
        for offset in offsets[heading]:
            for row in range(TILE):
                source, target = np.uint64(corner + offset + row * width), np.uint64(row * TILE)
                for column in range(TILE):  # unsigned indices spare the test for negative ones
                    total[target + np.uint64(column)] += tables[source + np.uint64(column)]
        sector = heading * SECTORS // len(offsets)
        scores, indices = best[sector], which[sector]
        for cell in range(TILE * TILE):
            indices[cell] = heading if total[cell] > scores[cell] else indices[cell]
            scores[cell] = max(scores[cell], total[cell])
    return best, which


@kernel
def _peaks(best: Bytes, which: Ints, free: Bools) -> Ints:
    """Rows of (score, column, row, heading index): the highest free cells, none next to a higher one."""
    peaks = np.zeros((32, 4), np.int64)
    tops = np.zeros(TILE * TILE, np.uint8)
    for sector in range(SECTORS):
        for cell in range(TILE * TILE):
            tops[cell] = max(tops[cell], best[sector, cell] * free[cell // TILE, cell % TILE])
    for count in range(len(peaks)):
        cell = int(tops.argmax())
        if tops[cell] == 0:
            return peaks[:count]
        sector, row, column = int(best[:, cell].argmax()), cell // TILE, cell % TILE
        peaks[count, 0], peaks[count, 1], peaks[count, 2], peaks[count, 3] = (
            tops[cell],
            column,
            row,
            which[sector, cell],
        )
        for r in range(max(row - 2, 0), min(row + 3, TILE)):
            for c in range(max(column - 2, 0), min(column + 3, TILE)):
                for s in range(sector - 1, sector + 2):
                    best[s % SECTORS, r * TILE + c] = 0
                tops[r * TILE + c] = best[:, r * TILE + c].max() * free[r, c]
    return peaks

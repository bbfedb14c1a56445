"""Exhaustive search for the poses that explain a local map.

Every cell of a coarse grid is scored at every heading, by adding shifted copies of two byte tables:
one that rewards beam ends near walls, one that rewards free space along the beams. That is a few
thousand million byte additions for a building, which vector units do faster than branch and bound
prunes them in a crowd. The best cells are then refined and judged on the full map.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Floats, Ints, kernel
from wayfix.core.messages import Beams
from wayfix.core.reliability import expected_error
from wayfix.sensors.laser.distance_field import UNIT, Walls
from wayfix.sensors.laser.localizability import match_scan
from wayfix.sensors.laser.map_fit import MapFit, fit_to_map, surfaces_of

CELL = 0.15  # m
TILE = 64  # cells on a side
SECTORS = 12  # of heading, each with its own best, so that a cell can hold opposite rivals
FARTHEST = 25.0  # m: longer beams are left to the refinement
ENDS, GAPS = 80, 40  # points of each kind; at up to 2 each, their sum fits a byte
FIELD_MARGIN, FIELD_LIFE = 0.5, 3.0  # m and s
SLIP = 1.5, 0.5  # m and rad by which a pose may be off beyond its covariance
CELL_COVARIANCE = np.diag([0.12, 0.12, 0.03]) ** 2


class Candidate(NamedTuple):
    pose: Floats
    fit: MapFit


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
        counts, metres = walls.distance[centres], np.arange(256) * UNIT
        near = ((metres <= 0.85 * self.cell).astype(np.uint8) + (metres <= 1.6 * self.cell))[counts]
        free = walls.free[centres] if walls.free.any() else (metres > self.cell)[counts]
        self._shape = free.shape
        self._free = np.pad(free, self._margin)
        self._tables = np.stack([np.pad(near, self._margin), 2 * self._free.view(np.uint8)])

    def near(self, pose: Floats, covariance: Floats, beams: Beams) -> list[Floats]:
        """The best cells round a pose, as far as it may have slipped and one tile reaches."""
        column, row = np.clip(pose[:2] / self.cell, 0, self._shape[::-1]).astype(int) - TILE // 2
        offsets, headings = self._probes(surfaces_of(beams))
        wanted = np.abs(se2.wrap(headings - pose[2])) <= SLIP[1] + 3 * math.sqrt(covariance[2, 2])
        radius = SLIP[0] + 3 * expected_error(covariance)
        disc = np.hypot(*np.ogrid[-TILE // 2 : TILE // 2, -TILE // 2 : TILE // 2]) * self.cell <= radius
        return _best(self._score_tile(row, column, offsets[wanted], headings[wanted], disc), 6)

    def everywhere(self, beams: Beams, refined: int = 100) -> Iterator[list[Candidate] | None]:
        """Search the whole map a slice at a time: yields None after each slice, and at last the result."""
        surfaces = surfaces_of(beams)
        probes, m = self._probes(surfaces), self._margin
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
        yield self.refine(_best(np.concatenate(found), refined), surfaces)[:20]

    def refine(self, poses: list[Floats], surfaces: Floats) -> list[Candidate]:
        """Each pose matched to the map, once for each place that they come to. The best come first."""
        sample, candidates = surfaces[:: len(surfaces) // ENDS + 1], []
        origins, ends, person = sample[:, 2:4].copy(), sample[:, :2].copy(), 1 - 0.7 * sample[:, 4]
        for rough in poses:
            pose = match_scan(self.walls, rough, CELL_COVARIANCE, origins, ends, person, self.range_sigma, 30.0).pose
            if self.fields.hold(pose[None, :2], self.cell)[0]:
                candidates.append(Candidate(pose, fit_to_map(self.walls, pose, surfaces)))
        distinct: list[Candidate] = []
        for candidate in sorted(candidates, key=lambda each: -each.fit.evidence)[:40]:
            if not any(same_place(candidate.pose, other.pose) for other in distinct):
                distinct.append(candidate)
        return distinct

    def _probes(self, surfaces: Floats) -> tuple[Ints, Floats]:
        """Each point's place in the flattened tables at each heading, and the headings."""
        ends, origins = surfaces[np.hypot(*surfaces.T[:2]) < FARTHEST, :4].copy().view(complex).T
        long = np.flatnonzero(np.abs(ends - origins) > 0.8)
        long = long[_evenly(len(long), GAPS)]
        rays = ends[long] - origins[long]
        along = (1 - 0.4 / np.abs(rays)) * np.resize([1.0, 0.5, 0.75], len(rays))
        ends = ends[_evenly(len(ends), ENDS)]
        points = np.concatenate([ends, origins[long] + rays * along]) / self.cell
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


def _best(scored: Floats, most: int) -> list[Floats]:
    return list(scored[np.argsort(-scored[:, 0], kind="stable")[:most], 1:])


def _evenly(count: int, most: int) -> Ints:
    return np.arange(min(count, most)) * count // max(min(count, most), 1)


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

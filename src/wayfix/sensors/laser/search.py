"""Exhaustive search for the poses that explain a local map: near a given pose, or all over the site.

Every cell of a coarse grid is scored at every heading, with two tables. One rewards surfaces that fall near walls, and
the other rewards free space on the way to them. The best cells are then refined and judged on the full map.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats, Ints
from wayfix.core.messages import Beams
from wayfix.core.reliability import expected_error
from wayfix.sensors.laser.beacon_discs import BeaconDiscs
from wayfix.sensors.laser.correlation import SECTORS, TILE, correlate, find_peaks
from wayfix.sensors.laser.distance_field import FAR, UNIT, Walls
from wayfix.sensors.laser.local_map import SURFACE_POINT, SURFACE_VIEWPOINT, SURFACE_WEIGHT
from wayfix.sensors.laser.map_fit import MapFit, fit_to_map, surfaces_of
from wayfix.sensors.laser.map_matching import match_scan

SEARCH_CELL = 0.15  # m, which is about as far as scan matching reliably converges from
CELL_COVARIANCE = np.diag([0.12, 0.12, 0.03]) ** 2  # of a pose that is known only to its cell and heading step
MAX_SEARCH_RANGE = 25.0  # m. Surfaces further off would need finer headings, and are left to the refinement.

# A surface scores 2 on a wall and 1 near one, and a point on the way to it 2 in free space.
ON_WALL_CELLS = 0.85  # cells from a wall: a little over half a cell's diagonal
NEAR_WALL_CELLS = 1.6  # cells, which allows for the heading step too
MAX_WALL_POINTS = 80
MAX_FREE_POINTS = 40  # With the wall points these score at most 240, which fits a byte.
MIN_FREE_RAY = 0.8  # m. A shorter ray has no free space worth testing.
FREE_POINT_MARGIN = 0.4  # m before the surface, so that a coarse cell does not put the point into the wall
FREE_POINT_FRACTIONS = (1.0, 0.5, 0.75)  # of the rest of the ray, for successive rays in turn

# The heading step is chosen so that most points move by little more than a cell.
TYPICAL_RANGE_PERCENTILE = 85
CELLS_PER_HEADING_STEP = 1.5
MIN_HEADINGS_PER_SECTOR = 8  # steps of 3.75 degrees
MAX_HEADINGS_PER_SECTOR = 60  # steps of half a degree

# A pose may be off by this much beyond its covariance, as after a wheel slip. Anything further is another place.
LOCAL_RADIUS = 1.5  # m
LOCAL_TURN = 0.5  # rad
LOCAL_PEAKS = 6  # that a local search returns

# A global search is spread over the scans of a few seconds, so that no pose has to wait for it.
MAX_SLICES = 60
MIN_TILES_PER_SLICE = 12  # which take about 10 ms
GLOBAL_PEAKS = 100  # that are refined
GLOBAL_CANDIDATES = 20  # that are returned

REFINING_BEAMS = 30.0  # the independent beams that a local map is worth: it spans metres, unlike a scan
SURFACE_RELIABILITY = 0.7  # the prior that a surface of full weight is a mapped wall
MAX_COMPARED = 40  # refined poses that are checked for duplicates
SAME_PLACE_DISTANCE = 0.25  # m. Two matches that end closer than this, in position and in heading, found one optimum.
SAME_PLACE_TURN = 0.12  # rad


class Candidate(NamedTuple):
    pose: Floats
    fit: MapFit


class Search:
    """Finds the poses at which a local map fits the site's. All poses are in the frame of the `Walls`."""

    def __init__(self, walls: Walls, range_sigma: float) -> None:
        self.walls = walls
        self.range_sigma = range_sigma
        self.beacons = BeaconDiscs()

        # Each coarse cell takes its values from the fine cell in its middle.
        stride = max(round(SEARCH_CELL / walls.resolution), 1)
        middles = np.s_[stride // 2 :: stride, stride // 2 :: stride]
        self.cell = stride * walls.resolution
        self._middle = (stride // 2 + 0.5) * walls.resolution  # m from a coarse cell's corner

        counts = walls.distance[middles]
        metres = np.arange(FAR + 1) * UNIT
        on_wall = metres <= ON_WALL_CELLS * self.cell
        near_wall = metres <= NEAR_WALL_CELLS * self.cell
        wall_scores = (on_wall.astype(np.uint8) + near_wall)[counts]
        # On a map that marks only its walls, whatever is clear of them counts as free.
        free = walls.free[middles] if walls.free.any() else (metres > self.cell)[counts]

        self._shape = free.shape
        self._padding = math.ceil(MAX_SEARCH_RANGE / self.cell) + 2 * TILE  # so that no look-up leaves the tables
        self._free = np.pad(free, self._padding)
        self._tables = np.stack([np.pad(wall_scores, self._padding), 2 * self._free.view(np.uint8)])

    def near(self, pose: Floats, covariance: Floats, beams: Beams) -> list[Floats]:
        """Return the best coarse poses about `pose`, as far as it may be off and one tile reaches."""
        column, row = np.clip(pose[:2] / self.cell, 0, self._shape[::-1]).astype(int) - TILE // 2
        offsets, headings = self._look_up_offsets(surfaces_of(beams))

        max_turn = LOCAL_TURN + 3 * math.sqrt(covariance[2, 2])
        wanted = np.abs(se2.wrap(headings - pose[2])) <= max_turn
        radius = LOCAL_RADIUS + 3 * expected_error(covariance)
        from_middle = np.arange(TILE) - TILE // 2
        disc = np.hypot(from_middle[:, None], from_middle) * self.cell <= radius

        peaks = self._score_tile(row, column, offsets[wanted], headings[wanted], disc)
        return _best_poses(peaks, LOCAL_PEAKS)

    def everywhere(self, beams: Beams, refined: int = GLOBAL_PEAKS) -> Iterator[list[Candidate] | None]:
        """Search the whole map a slice at a time. Yield None after each slice, and at last the best candidates."""
        surfaces = surfaces_of(beams)
        offsets, headings = self._look_up_offsets(surfaces)
        tiles = self._possible_tiles()
        tiles_per_slice = max(MIN_TILES_PER_SLICE, len(tiles) // MAX_SLICES)
        cells_of_tile = np.indices((TILE, TILE))[::-1].reshape(2, -1).T  # rows of (column, row)

        peaks: list[Floats] = [np.empty((0, 4))]
        for count, (row, column) in enumerate(tiles, 1):
            positions = (cells_of_tile + np.array([column, row])) * self.cell
            allowed = self.beacons.allow(positions).reshape(TILE, TILE)
            peaks.append(self._score_tile(row, column, offsets, headings, allowed))
            if count % tiles_per_slice == 0:
                yield None
        yield self.refine(_best_poses(np.concatenate(peaks), refined), surfaces)[:GLOBAL_CANDIDATES]

    def refine(self, poses: list[Floats], surfaces: Floats) -> list[Candidate]:
        """Match the surfaces to the map from each pose. Return one candidate for each place reached, best first."""
        sample = surfaces[:: len(surfaces) // MAX_WALL_POINTS + 1]
        origins = sample[:, SURFACE_VIEWPOINT].copy()
        ends = sample[:, SURFACE_POINT].copy()
        person = 1 - SURFACE_RELIABILITY * sample[:, SURFACE_WEIGHT]

        candidates = []
        for coarse in poses:
            match = match_scan(
                self.walls, coarse, CELL_COVARIANCE, origins, ends, person, self.range_sigma, REFINING_BEAMS
            )
            if self.beacons.allow(match.pose[None, :2], self.cell)[0]:
                candidates.append(Candidate(match.pose, fit_to_map(self.walls, match.pose, surfaces)))
        candidates.sort(key=lambda each: -each.fit.log_odds)

        distinct: list[Candidate] = []
        for candidate in candidates[:MAX_COMPARED]:
            if not any(same_place(candidate.pose, other.pose) for other in distinct):
                distinct.append(candidate)
        return distinct

    def _possible_tiles(self) -> list[tuple[int, int]]:
        """Return the first row and column of each tile that has free space, and that the beacons allow."""
        tiles = []
        for row in range(0, self._shape[0], TILE):
            for column in range(0, self._shape[1], TILE):
                middle = (np.array([[column, row]]) + TILE / 2) * self.cell
                if self._free_in_tile(row, column).any() and self.beacons.allow(middle, TILE * self.cell)[0]:
                    tiles.append((row, column))
        return tiles

    def _free_in_tile(self, row: int, column: int) -> Bools:
        top = row + self._padding
        left = column + self._padding
        return self._free[top : top + TILE, left : left + TILE]

    def _look_up_offsets(self, surfaces: Floats) -> tuple[Ints, Floats]:
        """Return the offsets that `correlate` takes for these surfaces, and the heading of each row of them."""
        wall_points, free_points = _test_points(surfaces)
        points = np.concatenate([wall_points, free_points]) / self.cell
        headings = _headings_for(points)
        turned = np.exp(1j * headings)[:, None] * points
        rows = np.rint(turned.imag).astype(np.int64)
        columns = np.rint(turned.real).astype(np.int64)
        offsets = rows * self._free.shape[1] + columns
        offsets[:, len(wall_points) :] += self._free.size  # into the second table
        return offsets, headings

    def _score_tile(self, row: int, column: int, offsets: Ints, headings: Floats, allowed: Bools) -> Floats:
        """Return the peaks among a tile's allowed free cells, as rows of (score, x, y, yaw)."""
        width = self._free.shape[1]
        corner = (row + self._padding) * width + column + self._padding
        scores, best_headings = correlate(self._tables.ravel(), width, corner, offsets)
        peaks = find_peaks(scores, best_headings, self._free_in_tile(row, column) & allowed)
        positions = (peaks[:, 1:3] + (column, row)) * self.cell + self._middle
        return np.column_stack([peaks[:, 0], positions, headings[peaks[:, 3]]])


def same_place(a: Floats, b: Floats) -> bool:
    """Return whether two poses are too close to be different hypotheses."""
    distance = math.hypot(a[0] - b[0], a[1] - b[1])
    return distance < SAME_PLACE_DISTANCE and abs(se2.wrap(a[2] - b[2])) < SAME_PLACE_TURN


def _test_points(surfaces: Floats) -> tuple[Floats, Floats]:
    """Return points that should be on walls and points that should be free, as complex numbers in the base frame."""
    in_range = surfaces[np.hypot(surfaces[:, 0], surfaces[:, 1]) < MAX_SEARCH_RANGE]
    ends = in_range[:, SURFACE_POINT].copy().view(complex).ravel()
    origins = in_range[:, SURFACE_VIEWPOINT].copy().view(complex).ravel()

    long = _thinned(np.flatnonzero(np.abs(ends - origins) > MIN_FREE_RAY), MAX_FREE_POINTS)
    rays = ends[long] - origins[long]
    fractions = (1 - FREE_POINT_MARGIN / np.abs(rays)) * np.resize(FREE_POINT_FRACTIONS, len(rays))
    return _thinned(ends, MAX_WALL_POINTS), origins[long] + rays * fractions


def _headings_for(points: Floats) -> Floats:
    """Return evenly spaced headings, fine enough for points at these positions, which are in cells."""
    typical_range = np.percentile(np.abs(points), TYPICAL_RANGE_PERCENTILE) if len(points) else 0.0
    per_sector = math.tau * typical_range / CELLS_PER_HEADING_STEP / SECTORS
    count = SECTORS * int(np.clip(per_sector, MIN_HEADINGS_PER_SECTOR, MAX_HEADINGS_PER_SECTOR))
    return np.arange(count) * math.tau / count


def _thinned(values: Floats, max_count: int) -> Floats:
    """Return at most `max_count` of the values, evenly spread."""
    count = min(len(values), max_count)
    return values[np.arange(count) * len(values) // max(count, 1)]


def _best_poses(peaks: Floats, count: int) -> list[Floats]:
    """Return the poses of the highest peaks, from rows of (score, x, y, yaw)."""
    order = np.argsort(-peaks[:, 0], kind="stable")
    return list(peaks[order[:count], 1:])

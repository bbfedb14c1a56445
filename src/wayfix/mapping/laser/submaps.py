"""Submaps: laser odometry's local maps, kept so that a later key frame can be matched against them."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.icp import align
from wayfix.sensors.laser.local_map import FROM_X, FROM_Y, PERSON_SHARE, SURFEL_SPACING, LocalMap
from wayfix.sensors.laser.map_fit import CHANCE_SHARE, MapFit, fit_to_map, log_odds_over_chance
from wayfix.sensors.laser.search import CELL_COVARIANCE, MAX_SEARCH_RANGE, Candidate, Search
from wayfix.sensors.laser.surfels import NX, NY, X, Y
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid

# The most surfels that a key frame keeps. More would slow ICP down, and neighbours share their errors.
MAX_KEY_FRAME_SURFELS = 240

# The cell size of a submap's grid in metres: half that of the correlative search which runs on it.
GRID_RESOLUTION = 0.075
# Metres of unknown cells round that grid.
GRID_MARGIN = 1
# The width in cells with which a line of sight is drawn as free, so that neighbouring lines leave no gap.
FREE_LINE_WIDTH = 3
# How many submaps keep their search tables in memory. The drive is near only a few at a time.
CACHED_SEARCHES = 32

# How many peaks of a search of the whole submap are refined. A submap is small, so it has few.
REFINED_PEAKS = 15
# How many of the best candidates go through ICP: the winner, and two that may compete with it.
ALIGNED_CANDIDATES = 3
# A prior so wide (1 m and 0.3 rad) that the covariance from ICP shows what the surfaces alone can tell.
WEAK_PRIOR = np.diag([1.0, 1.0, 0.3]) ** 2
# The turn during the sweep that ICP may find, in radians: next to none, as a key frame is de-skewed already.
SKEW_SIGMA = 1e-3
# The metres across a surface that count as covered. It is four times the band in which a point lies on it, because a
# search picks the best of many poses.
CHANCE_WIDTH = 1.6
# The least share of surfaces that fits by chance. A search can always lay one or two things on each other.
MIN_CHANCE = 0.05


class KeyFrame(NamedTuple):
    """A node of the pose graph, with the static surfaces that the laser saw on the way to it."""

    node: int
    beams: Beams
    """Laser odometry's pose and drift, and a sample of those surfaces. It has no beam ends."""
    surfels: Floats
    """The surfaces in the base frame, in the form in which ICP takes a scan."""

    @classmethod
    def of(cls, node: int, beams: Beams, recent: LocalMap) -> "KeyFrame":
        """Make the key frame of a scan. `recent` is the part of the local map that it is to hold."""
        stride = len(recent.surfels) // MAX_KEY_FRAME_SURFELS + 1
        chosen = recent.surfels[::stride]
        odom_to_base = se2.inverse(beams.pose)
        positions = se2.transform(odom_to_base, chosen[:, [X, Y]])
        normals = se2.transform(se2.pose(yaw=odom_to_base[2]), chosen[:, [NX, NY]])
        sweep_phases = np.zeros(len(chosen))
        surfels = np.column_stack([positions, normals, chosen[:, PERSON_SHARE], sweep_phases])
        without_ends = Beams(
            beams.stamp,
            beams.origin,
            ends=np.empty((0, 2)),
            surfaces=recent.surfaces(beams.pose),
            pose=beams.pose,
            drift=beams.drift,
        )
        return cls(node, without_ends, surfels)


class SubmapMatch(NamedTuple):
    """A pose at which a key frame fits a submap. Like the submap, it is in the odom frame."""

    pose: Floats
    covariance: Floats
    fit: MapFit
    log_odds: float
    """Of the fit against chance, which in a submap with few surfaces is far below that in a building."""


@dataclass(frozen=True, eq=False)
class Submap:
    """A few successive key frames, and the static surfaces that were seen along them, in the odom frame."""

    frames: list[KeyFrame]
    local_map: LocalMap
    range_sigma: float

    @property
    def middle_frame(self) -> KeyFrame:
        return self.frames[len(self.frames) // 2]

    @cached_property
    def chance_share(self) -> float:
        """The share of a key frame's surfaces that a wrong pose puts on this submap's.

        It follows the share of the area that they cover, so among trees or posts it is far lower than in a building.
        """
        places = self.local_map.surfels[:, [X, Y]].astype(np.float32)
        area = cv2.contourArea(cv2.convexHull(places)) if len(places) else 0.0
        covered = len(places) * SURFEL_SPACING * CHANCE_WIDTH
        return min(max(covered / max(area, 1.0), MIN_CHANCE), CHANCE_SHARE)

    def renumbered(self, offset: int) -> "Submap":
        """Return it for a graph in which its nodes come so much later."""
        return replace(self, frames=[frame._replace(node=frame.node + offset) for frame in self.frames])

    def locate(self, frame: KeyFrame, expected: Floats, covariance: Floats | None) -> list[SubmapMatch]:
        """Return the poses near the expected one at which a key frame fits, the best first.

        `covariance` sets the search window. Without it, only the expected pose is refined.
        """
        search = _search_in(self)
        seed, window = search.walls.from_map(expected, CELL_COVARIANCE if covariance is None else covariance)
        seeds = [seed]
        if covariance is not None:
            seeds += search.near(seed, window, frame.beams)
        return self._align_best(frame, search.refine(seeds, frame.beams.surfaces))

    def locate_anywhere(self, frame: KeyFrame) -> list[SubmapMatch]:
        """Return the poses in the whole submap at which a key frame fits, the best first."""
        *_, candidates = _search_in(self).everywhere(frame.beams, REFINED_PEAKS)  # the result is yielded last
        return self._align_best(frame, candidates or [])

    def grid(self) -> Grid:
        """Draw the submap as an occupancy grid: each surfel as a piece of wall, and the line of sight to it as free."""
        surfels = self.local_map.surfels
        dx, dy = (surfels[:, [X, Y]] - self.frames[-1].beams.pose[:2]).T
        surfels = surfels[np.hypot(dx, dy) < MAX_SEARCH_RANGE]
        centres = surfels[:, [X, Y]]
        viewpoints = surfels[:, [FROM_X, FROM_Y]]
        half_lengths = surfels[:, [NY, NX]] * (1, -1) * SURFEL_SPACING / 2  # along each surface

        covered = np.vstack([centres, viewpoints, [frame.beams.pose[:2] for frame in self.frames]])
        low = covered.min(axis=0) - GRID_MARGIN
        high = covered.max(axis=0) + GRID_MARGIN
        width, height = ((high - low) / GRID_RESOLUTION).astype(int)
        cells = np.full((height, width), UNKNOWN, np.uint8)

        def draw_lines(starts: Floats, ends: Floats, state: int, thickness: int) -> None:
            lines = (np.stack([starts, ends], axis=1) - low) / GRID_RESOLUTION
            cv2.polylines(cells, list(lines.astype(np.int32)), False, state, thickness)

        draw_lines(viewpoints, centres, FREE, FREE_LINE_WIDTH)
        draw_lines(centres - half_lengths, centres + half_lengths, OCCUPIED, 1)
        return Grid(cells, GRID_RESOLUTION, se2.pose(*low))

    def _align_best(self, frame: KeyFrame, candidates: list[Candidate]) -> list[SubmapMatch]:
        """Refine the first few of a search's candidates by ICP, and sort them by how well they then fit."""
        walls = _search_in(self).walls
        matches = []
        for candidate in candidates[:ALIGNED_CANDIDATES]:
            # The first pass stays near the candidate. The second frees it, to get the surfaces' own covariance.
            pose, _ = self._icp(frame, se2.compose(walls.frame, candidate.pose), CELL_COVARIANCE)
            pose, covariance = self._icp(frame, pose, WEAK_PRIOR)
            fit = fit_to_map(walls, se2.between(walls.frame, pose), frame.beams.surfaces)
            log_odds = log_odds_over_chance(fit.mapped_share, fit.tested, self.chance_share)
            matches.append(SubmapMatch(pose, covariance, fit, log_odds))
        return sorted(matches, key=lambda match: -match.log_odds)

    def _icp(self, frame: KeyFrame, prior: Floats, prior_covariance: Floats) -> tuple[Floats, Floats]:
        """Align a key frame to the surfels, starting at the prior. Return its pose and covariance."""
        no_shift = np.zeros(2)  # a submap holds nothing that moves with the robot
        state, covariance, *_ = align(
            self.local_map.surfels,
            self.local_map.index,
            frame.surfels,
            prior,
            prior,
            prior_covariance,
            SKEW_SIGMA,
            no_shift,
            self.range_sigma,
        )
        return state[:3], covariance


@lru_cache(CACHED_SEARCHES)
def _search_in(submap: Submap) -> Search:
    return Search(Walls(submap.grid()), submap.range_sigma)

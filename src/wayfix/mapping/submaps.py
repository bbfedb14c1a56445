"""Laser odometry's local maps, kept, so that a place can be known again."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.icp import align
from wayfix.sensors.laser.local_map import FROM_X, FROM_Y, NX, NY, ROUNDED, SPACING, LocalMap, X, Y
from wayfix.sensors.laser.map_fit import MapFit, fit_to_map
from wayfix.sensors.laser.search import CELL_COVARIANCE, FARTHEST, Candidate, Search
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid

RESOLUTION = 0.075  # m: half the search's cell
POINTS = 240  # of a key frame, at most
UNKNOWN_POSE = np.diag([1.0, 1.0, 0.3]) ** 2  # for a match that is to show what it knows by itself


class KeyFrame(NamedTuple):
    node: int
    beams: Beams
    """With no ends: laser odometry's pose and drift, and the surfaces of the last few steps."""
    surfels: Floats
    """The same surfaces in the base frame, as ICP takes a scan."""

    @classmethod
    def of(cls, node: int, beams: Beams, recent: LocalMap) -> "KeyFrame":
        chosen, back = recent.surfels[:: len(recent.surfels) // POINTS + 1], se2.inverse(beams.pose)
        places, normals = se2.transform(back, chosen[:, [X, Y]]), se2.transform(back * (0, 0, 1), chosen[:, [NX, NY]])
        surfels = np.column_stack([places, normals, chosen[:, ROUNDED], np.zeros(len(chosen))])
        surfaces, none = recent.surfaces(beams.pose), np.empty((0, 2))
        kept = Beams(beams.stamp, beams.origin, none, surfaces=surfaces, pose=beams.pose, drift=beams.drift)
        return cls(node, kept, surfels)


class Sighting(NamedTuple):
    """A key frame's pose in a submap, which is in the odom frame."""

    pose: Floats
    covariance: Floats
    fit: MapFit


@dataclass(frozen=True, eq=False)
class Submap:
    frames: list[KeyFrame]
    local_map: LocalMap
    range_sigma: float

    def locate(self, frame: KeyFrame, expected: Floats, doubt: Floats | None) -> list[Sighting]:
        """The places round the expected one where the frame fits, the best first. With no `doubt`, only the nearest."""
        search = _search_in(self)
        seed, spread = search.walls.from_map(expected, CELL_COVARIANCE if doubt is None else doubt)
        seeds = [seed] if doubt is None else [seed, *search.near(seed, spread, frame.beams)]
        return self._aligned(frame, search.refine(seeds, frame.beams.surfaces)[:3])

    def locate_anywhere(self, frame: KeyFrame) -> list[Sighting]:
        *_, candidates = _search_in(self).everywhere(frame.beams, 15)
        return self._aligned(frame, (candidates or [])[:3])

    def _aligned(self, frame: KeyFrame, candidates: list[Candidate]) -> list[Sighting]:
        walls, local, sightings = _search_in(self).walls, self.local_map, []
        for candidate in candidates:
            pose = se2.compose(walls.frame, candidate.pose)
            for spread in (CELL_COVARIANCE, UNKNOWN_POSE):
                state, covariance, *_ = align(
                    local.surfels, local.index, frame.surfels, pose, pose, spread, 1e-3, np.zeros(2), self.range_sigma
                )
                pose = state[:3]
            fit = fit_to_map(walls, se2.between(walls.frame, pose), frame.beams.surfaces)
            sightings.append(Sighting(pose, covariance, fit))
        return sorted(sightings, key=lambda each: -each.fit.evidence)

    def grid(self) -> Grid:
        surfels, here = self.local_map.surfels, self.frames[-1].beams.pose
        surfels = surfels[np.hypot(*(surfels[:, [X, Y]] - here[:2]).T) < FARTHEST]
        places, origins = surfels[:, [X, Y]], surfels[:, [FROM_X, FROM_Y]]
        along = surfels[:, [NY, NX]] * (1, -1) * SPACING / 2
        everything = np.vstack([places, origins, [frame.beams.pose[:2] for frame in self.frames]])
        low, high = everything.min(axis=0) - 1, everything.max(axis=0) + 1
        cells = np.full(((high - low) / RESOLUTION).astype(int)[::-1], UNKNOWN, np.uint8)
        for ends, state, width in (((origins, places), FREE, 3), ((places - along, places + along), OCCUPIED, 1)):
            cv2.polylines(cells, list(((np.stack(ends, 1) - low) / RESOLUTION).astype(np.int32)), False, state, width)
        return Grid(cells, RESOLUTION, se2.pose(*low))


@lru_cache(32)
def _search_in(submap: Submap) -> Search:
    return Search(Walls(submap.grid()), submap.range_sigma)

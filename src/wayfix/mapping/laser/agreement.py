"""Whether what a key frame saw agrees with a map that other scans have drawn too."""

import cv2
import numpy as np

from wayfix.core.arrays import Floats
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.local_map import SURFACE_POINT, SURFACE_VIEWPOINT, SURFACE_WEIGHT
from wayfix.sensors.laser.map_fit import MapFit, fit_to_map
from wayfix.sensors.laser.search import MAX_SEARCH_RANGE
from wayfix.site.grid import FREE, OCCUPIED, Grid

# An occupied patch that spans fewer metres is furniture. Beams pass between its legs, though the grid has no gap there.
MIN_WALL_LENGTH = 1.5


class Agreement:
    """Unlike a localizer's fit, this one has nothing against a line of sight through clutter."""

    def __init__(self, grid: Grid) -> None:
        self.walls = Walls(grid)
        self._long_walls = Walls(_without_clutter(grid))

    def fit(self, pose: Floats, surfaces: Floats) -> MapFit:
        """Sort a key frame's surest surfaces by where they fall, from a pose in the frame of `walls`."""
        is_near = np.hypot(surfaces[:, 0], surfaces[:, 1]) < MAX_SEARCH_RANGE
        surest = surfaces[is_near & (surfaces[:, SURFACE_WEIGHT] == 1)]
        piercing = fit_to_map(self._long_walls, pose, surest).piercing

        surest[:, SURFACE_VIEWPOINT] = surest[:, SURFACE_POINT]  # so that nothing is in the way
        ends = fit_to_map(self.walls, pose, surest)
        return MapFit(max(ends.mapped - piercing, 0.0), ends.new, piercing, ends.unmapped)


def _without_clutter(grid: Grid) -> Grid:
    is_occupied = grid.cells == OCCUPIED
    _, patch_of_cell, patches, _ = cv2.connectedComponentsWithStats(is_occupied.view(np.uint8))
    spans = np.hypot(patches[:, cv2.CC_STAT_WIDTH], patches[:, cv2.CC_STAT_HEIGHT]) * grid.resolution
    is_clutter = is_occupied & (spans < MIN_WALL_LENGTH)[patch_of_cell]
    return Grid(np.where(is_clutter, np.uint8(FREE), grid.cells), grid.resolution, grid.origin)

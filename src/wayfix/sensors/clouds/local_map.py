"""The last few key sweeps as one cloud, with the plane through each point."""

from collections import deque
from typing import NamedTuple

import numpy as np
import small_gicp

from wayfix.core import se3
from wayfix.core.arrays import Bools, Floats, Ints
from wayfix.sensors.clouds.sweep import transformed, voxel_means

KEY_SWEEPS = 10  # Together they fill the gaps between a sparse lidar's rings.
PLANE_NEIGHBOURS = 10  # points that a plane is fitted to: a patch of about three voxels a side
MAX_THICKNESS = 0.5  # of a patch's width, both as standard deviations. A thicker one is an edge or a bush.
MIN_WIDTH = 0.2  # of its length. A narrower one is a piece of one ring, which has no normal.


class Patches(NamedTuple):
    """For some points of a cloud, the shape of each one's neighbourhood."""

    normals: Floats
    is_plane: Bools
    lengths: Floats
    """The largest standard deviation, in metres."""


class Surface:
    """A cloud that can be searched. A patch is fitted when it is first asked for, as most never are."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self._tree = small_gicp.KdTree(points)
        self._normals = np.zeros(points.shape)
        self._sigmas = np.full(points.shape, np.nan)  # each patch's thickness, width and length

    def nearest(self, points: Floats) -> tuple[Ints, Floats]:
        """Return for each point the index of the nearest one here, and the distance to it."""
        indices, squared_distances = self._tree.batch_nearest_neighbor_search(points)
        return np.array(indices, np.intp), np.sqrt(squared_distances)

    def patches(self, indices: Ints) -> Patches:
        missing = np.unique(indices[np.isnan(self._sigmas[indices, 0])])
        if len(missing):
            self._fit_patches(missing)
        thickness, width, length = self._sigmas[indices].T
        is_plane = (thickness < MAX_THICKNESS * width) & (width > MIN_WIDTH * length)
        return Patches(self._normals[indices], is_plane, length)

    def _fit_patches(self, indices: Ints) -> None:
        count = min(PLANE_NEIGHBOURS, len(self.points))
        neighbours, _ = self._tree.batch_knn_search(self.points[indices], count)
        offsets = self.points[np.array(neighbours, np.intp)]
        offsets -= offsets.mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets / count)
        self._normals[indices] = axes[:, :, 0]
        self._sigmas[indices] = np.sqrt(np.abs(variances))


class LocalMap:
    """Its frame is that of the base at the newest key sweep, so coordinates stay small however far the robot goes."""

    def __init__(self, points: Floats) -> None:
        self._sweeps = deque([points], KEY_SWEEPS)
        self.surface = Surface(points)

    def add(self, points: Floats, pose: Floats, voxel: float) -> None:
        """Add a sweep that was taken at this pose, which becomes the map's frame. The oldest sweep is dropped."""
        to_new_frame = se3.inverse(pose)
        self._sweeps = deque((transformed(to_new_frame, sweep) for sweep in self._sweeps), KEY_SWEEPS)
        self._sweeps.append(points)
        self.surface = Surface(voxel_means(np.concatenate(self._sweeps), voxel))

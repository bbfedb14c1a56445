"""The last few key sweeps as one cloud, with the plane through each point."""

from collections import deque

import numpy as np
import small_gicp

from wayfix.core import se3
from wayfix.core.arrays import Floats, Ints
from wayfix.sensors.clouds.sweep import transformed, voxel_means

KEY_SWEEPS = 10  # Together they fill the gaps between a sparse lidar's rings.
PLANE_NEIGHBOURS = 10  # points that a plane is fitted to: a patch of about three voxels a side
MAX_THICKNESS = 0.5  # of a patch's width, both as standard deviations. A thicker one is an edge or a bush.
MIN_WIDTH = 0.2  # of its length. A narrower one is a piece of one ring, which has no normal.


class Surface:
    """A cloud that can be searched. Normals are fitted when they are first asked for, as most never are."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self.cloud = small_gicp.PointCloud(points)
        self.tree = small_gicp.KdTree(self.cloud)
        self._normals = np.full(points.shape, np.nan)

    def nearest(self, points: Floats) -> tuple[Ints, Floats]:
        """Return for each point the index of the nearest one here, and the distance to it."""
        indices, squared_distances = self.tree.batch_nearest_neighbor_search(points)
        return np.array(indices, np.intp), np.sqrt(squared_distances)

    def normals(self, indices: Ints) -> Floats:
        """Return the unit normals at these points, or zeros where the neighbours form no plane."""
        missing = np.unique(indices[np.isnan(self._normals[indices, 0])])
        if len(missing):
            count = min(PLANE_NEIGHBOURS, len(self.points))
            neighbours, _ = self.tree.batch_knn_search(self.points[missing], count)
            self._normals[missing] = _fit_normals(self.points[np.array(neighbours, np.intp)])
        return self._normals[indices]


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


def _fit_normals(patches: Floats) -> Floats:
    """Return the normal of each patch of points, given as (patches, points, 3), or zeros if it is no plane."""
    offsets = patches - patches.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)
    thickness, width, length = np.sqrt(np.abs(variances)).T
    is_plane = (thickness < MAX_THICKNESS * width) & (width > MIN_WIDTH * length)
    return np.asarray(axes[:, :, 0] * is_plane[:, None])

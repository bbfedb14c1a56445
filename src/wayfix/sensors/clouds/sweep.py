"""A 3-D lidar's sweep, made ready for registration."""

import numpy as np
import small_gicp

from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, PointCloud
from wayfix.core.robot import Mount

# The voxel size follows the scene, so that a room and a street both give a few thousand points.
SCENE_PERCENTILE = 75  # of the ranges, which is the size of the scene whatever stands close by
VOXELS_PER_SCENE = 30  # A voxel then spans two degrees at that range: the gap between the rings of a sparse lidar.
MIN_VOXEL = 0.1  # m, a few times a lidar's range noise
MAX_VOXEL = 1.0  # m. A larger one would swallow a car or a tree.


class Sweep:
    """The points in range, in the base frame, and the stamp that they are de-skewed to."""

    def __init__(self, cloud: PointCloud, mount: Mount, min_range: float, max_range: float) -> None:
        ranges = np.sqrt(np.einsum("ij,ij->i", cloud.points, cloud.points))
        kept = (ranges > min_range) & (ranges <= max_range)
        has_delays = len(cloud.delays) == len(ranges) and np.isfinite(cloud.delays).all()
        self.stamp = cloud.stamp
        self.points = transformed(mount.matrix(), cloud.points[kept])
        self.delays: Floats = cloud.delays[kept] if has_delays else np.empty(0)
        self.voxel = _voxel_size(ranges[kept])
        self._skewed = voxel_means(self.points, self.voxel)

    @property
    def voxels(self) -> int:
        """How many hold a point."""
        return len(self._skewed)

    def stamp_at_middle(self) -> None:
        """Move the stamp to the middle of the sweep.

        A pose for that time hardly depends on the velocity that de-skews the points, whereas one for the start would
        feed each error of the velocity into the next.
        """
        if len(self.delays):
            middle = float(self.delays.min() + self.delays.max()) / 2
            self.stamp += round(middle * SECOND)
            self.delays = self.delays - middle

    def downsampled(self, velocity: Floats) -> Floats:
        """Return a point for each voxel, de-skewed by the base's linear and angular velocity."""
        if not len(self.delays):
            return self._skewed
        point_velocities = velocity[:3] + self.points @ np.cross(velocity[3:], np.eye(3))
        return voxel_means(self.points + self.delays[:, None] * point_velocities, self.voxel)


def voxel_means(points: Floats, voxel: float) -> Floats:
    """Return the mean of the points in each voxel."""
    if not len(points):
        return points
    return np.array(small_gicp.voxelgrid_sampling(points, voxel).points()[:, :3])


def transformed(pose: Floats, points: Floats) -> Floats:
    """Return points, given in a frame, in the frame that its 4 x 4 pose is given in."""
    return np.asarray(points @ pose[:3, :3].T + pose[:3, 3])


def _voxel_size(ranges: Floats) -> float:
    if not len(ranges):
        return MIN_VOXEL
    return float(np.clip(np.percentile(ranges, SCENE_PERCENTILE) / VOXELS_PER_SCENE, MIN_VOXEL, MAX_VOXEL))

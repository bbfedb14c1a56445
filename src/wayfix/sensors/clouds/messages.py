"""What those who listen to cloud odometry read from its messages."""

import numpy as np

from wayfix.core import se2, se3
from wayfix.core.arrays import Floats
from wayfix.core.messages import Odometry

CLOUD = "cloud"  # the `source` of its Odometry, while the lidar is what it goes by


def drift_between(earlier: Odometry | None, later: Odometry) -> Floats:
    """Return the covariance that the drift has grown by, in the later base frame. It is zero across a restart."""
    if not earlier or earlier.epoch != later.epoch or not len(earlier.drift) == len(later.drift) == 9:
        return np.zeros((3, 3))
    rotation = se2.rotation(later.pose[2])
    return np.asarray(rotation.T @ (later.drift - earlier.drift).reshape(3, 3) @ rotation)


class Terrain:
    """The base's z, roll and pitch on a map: those of the last match, carried on by cloud odometry.

    They stay zero on a robot that has none.
    """

    def __init__(self) -> None:
        self.off_plane: Floats = np.zeros(3)
        self._last: Odometry | None = None

    def follow(self, odometry: Odometry) -> None:
        last = self._last
        self._last = odometry
        if last and last.epoch == odometry.epoch and len(last.off_plane) == len(odometry.off_plane) == 3:
            self.off_plane = self.off_plane + odometry.off_plane - last.off_plane

    def correct(self, pose: Floats) -> None:
        """Take the 4 x 4 pose of a good match."""
        if self._last and len(self._last.off_plane):
            self.off_plane = se3.off_plane(pose)

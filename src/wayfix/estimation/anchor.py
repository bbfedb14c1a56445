"""The pose relative to one nearby thing, such as a tag or a taught scan. Its place on the map is taken as exact."""

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats

# What odometry is taken to be off by between two readings, in metres and radians. It is generous, so that the last few
# readings decide the pose: they are the nearest, and the best.
JITTER = 0.003
MOTION_SHARE = 0.2
CREEP = 0.0005  # in place of the jitter, where wheels have not turned at all
OUTLIER = 4.0  # standard deviations, at which a reading counts half


class Anchor:
    """A Kalman filter on the pose alone."""

    def __init__(self, name: str, pose: Floats, covariance: Floats, odometry: Floats) -> None:
        self.name = name
        self.pose = pose
        self.covariance = covariance
        self._odometry = odometry
        self._corrected_at = odometry

    @property
    def motion_unseen(self) -> float:
        """The metres plus radians since the last reading."""
        return se2.amount_of_motion(se2.between(self._corrected_at, self._odometry))

    def move_to(self, odometry: Floats) -> None:
        step = se2.between(self._odometry, odometry)
        motion = se2.amount_of_motion(step)
        sigma = (JITTER if motion else CREEP) + MOTION_SHARE * motion
        self.covariance = se2.propagate(self.pose, self.covariance, step, sigma**2 * np.eye(3))
        self.pose = se2.compose(self.pose, step)
        self._odometry = odometry

    def surprise(self, pose: Floats, covariance: Floats) -> float:
        """Return a reading's squared Mahalanobis distance."""
        miss = se2.difference(pose, self.pose)
        return float(miss @ np.linalg.solve(self.covariance + covariance, miss))

    def correct(self, pose: Floats, covariance: Floats) -> None:
        noise = covariance * (1 + self.surprise(pose, covariance) / OUTLIER**2)
        gain = self.covariance @ np.linalg.inv(self.covariance + noise)
        x, y, yaw = (self.pose + gain @ se2.difference(pose, self.pose)).tolist()
        self.pose = se2.pose(x, y, se2.wrap(yaw))
        self.covariance = self.covariance - gain @ self.covariance
        self._corrected_at = self._odometry

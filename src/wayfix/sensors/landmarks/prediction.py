"""Moving the filter on from stamp to stamp."""

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND
from wayfix.sensors.landmarks.mcl import LandmarkMcl


class Follower:
    def __init__(self, filter_: LandmarkMcl) -> None:
        self.filter, self.stamp = filter_, -SECOND
        self._odometry: Floats | None = None
        self._started = False

    def reach(self, stamp: int, odometry: Floats | None) -> None:
        """A late reading takes it a little way back along the odometry, which costs only that way's noise."""
        if self._started:
            step = None if odometry is None or self._odometry is None else se2.between(self._odometry, odometry)
            self.filter.move(step, max(stamp - self.stamp, 0) / SECOND)
        self.stamp, self._odometry, self._started = stamp, odometry, True

"""Moves the filter on from stamp to stamp."""

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND
from wayfix.estimation.odometry.odometer import Moment
from wayfix.sensors.landmarks.mcl import LandmarkMcl


class Follower:
    """A late reading takes the filter a little way back along the odometry, which costs only that way's noise."""

    def __init__(self, filter_: LandmarkMcl) -> None:
        self.filter = filter_
        self.stamp = -SECOND
        self._moment: Moment | None = None
        self._wheels: Floats | None = None
        self._has_reached = False

    def follow(self, stamp: int, moment: Moment) -> None:
        """Move the filter to a stamp, by what odometry says of it."""
        last = self._moment or moment
        if moment.seconds < last.seconds and not (moment.counted and last.counted):
            return  # With no odometry there is no way back.
        self.filter.move_between(last, moment)
        self.stamp = stamp
        self._moment = moment

    def reach(self, stamp: int, odometry: Floats | None) -> None:
        """Do the same for a caller that has only the wheels' pose, or none."""
        if self._has_reached:
            step = None if odometry is None or self._wheels is None else se2.between(self._wheels, odometry)
            self.filter.move(step, max(stamp - self.stamp, 0) / SECOND)
        self.stamp = stamp
        self._wheels = odometry
        self._has_reached = True

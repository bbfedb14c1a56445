"""The trajectory that SLAM finds for a drive."""

from collections.abc import Sequence
from typing import NamedTuple

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints


class UnsurePlace(NamedTuple):
    """A place where the map may be wrong, for the report."""

    x: float
    y: float
    reason: str

    def moved(self, frame: Floats) -> "UnsurePlace":
        x, y, _ = se2.compose(frame, se2.pose(self.x, self.y)).tolist()
        return UnsurePlace(x, y, self.reason)


class LeftOut(NamedTuple):
    """A stretch of the drive that could not be placed on the map."""

    first_stamp: int
    last_stamp: int
    metres: float | None = None
    """That were driven in it, if that is known."""


class Trajectory(NamedTuple):
    stamps: Ints
    poses: Floats
    """The base on the map at each stamp."""
    closures: Floats
    """(n, 2, 2): the two positions on the map that each loop closure joins."""
    unsure: list[UnsurePlace]
    """The places where little holds the trajectory."""
    doubtful: Sequence[UnsurePlace] = ()
    """The places where the map is likely to be wrong. Each reason ends with what to do."""
    left_out: Sequence[LeftOut] = ()
    consistency: float | None = None
    """The share of the key frames that agree with the finished map, where that was measured."""

    def moved(self, frame: Floats) -> "Trajectory":
        """Return it in a frame in which the old origin has this pose."""
        return self._replace(
            poses=se2.compose_all(frame, self.poses),
            closures=se2.transform(frame, self.closures),
            unsure=[place.moved(frame) for place in self.unsure],
            doubtful=[place.moved(frame) for place in self.doubtful],
        )

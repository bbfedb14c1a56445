"""The trajectory that SLAM finds for a drive."""

from typing import NamedTuple

from wayfix.core.arrays import Floats, Ints


class UnsurePlace(NamedTuple):
    """A place where the map may be wrong, for the report."""

    x: float
    y: float
    reason: str


class Trajectory(NamedTuple):
    stamps: Ints
    poses: Floats
    """The base on the map at each stamp."""
    closures: Floats
    """(n, 2, 2): the two positions on the map that each loop closure joins."""
    unsure: list[UnsurePlace]

"""What SLAM found of a drive."""

from typing import NamedTuple

from wayfix.core.arrays import Floats, Ints


class Trajectory(NamedTuple):
    stamps: Ints
    poses: Floats
    closures: Floats
    """(n, 2, 2): the two places on the map that each loop closure joins."""
    unsure: list[tuple[float, float, str]]
    """Places on the map, each with the reason why it may be wrong there."""

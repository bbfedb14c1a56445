"""The part of the map that beacons allow the robot to be in, which narrows a search."""

from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Bools, Floats

DISC_MARGIN = 0.5  # m that are added to a disc's radius, since the receiver is not at the base's origin
DISC_LIFETIME = 3.0  # s: long enough to hear each beacon in range again


class _Disc(NamedTuple):
    radius: float
    age: float


class BeaconDiscs:
    """For each beacon that was heard lately, a disc about it that holds the robot."""

    def __init__(self) -> None:
        self._by_centre: dict[tuple[float, float], _Disc] = {}

    def add(self, centre: Floats, radius: float) -> None:
        """Add a beacon's disc, in place of its last one."""
        self._by_centre[centre[0], centre[1]] = _Disc(radius + DISC_MARGIN, 0.0)

    def advance(self, distance: float, seconds: float) -> None:
        """Grow each disc by the distance driven, and forget the old ones."""
        self._by_centre = {
            centre: _Disc(disc.radius + distance, disc.age + seconds)
            for centre, disc in self._by_centre.items()
            if disc.age < DISC_LIFETIME
        }

    def allow(self, positions: Floats, margin: float = 0.0) -> Bools:
        """Return which positions lie within `margin` metres of at least half of the discs, as any one may be wrong."""
        votes = np.zeros(len(positions))
        for centre, disc in self._by_centre.items():
            votes += np.hypot(*(positions - centre).T) <= disc.radius + margin
        return 2 * votes >= len(self._by_centre)

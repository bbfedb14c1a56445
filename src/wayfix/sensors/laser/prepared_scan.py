"""A scan in the form that laser odometry matches: thinned out, with its surfels and its range image."""

from typing import NamedTuple, Self

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints, kernel
from wayfix.core.messages import Beams
from wayfix.sensors.laser.beams import deskewed, spaced
from wayfix.sensors.laser.local_map import SURFEL_SPACING
from wayfix.sensors.laser.range_image import range_image
from wayfix.sensors.laser.surfels import PERSON, SWEEP_PHASE, X, Y, find_surfels

MAX_POINTS = 180  # of a scan that are matched
POINT_SPACING = 0.7 * SURFEL_SPACING  # m between them, so that every surfel in view gets a point


class PreparedScan(NamedTuple):
    beams: Beams
    chosen: Ints
    """The beams that have a surfel."""
    surfels: Floats
    image: Floats

    @classmethod
    def of(cls, beams: Beams, range_sigma: float) -> Self:
        """Thin out the beams, and make their surfels and the range image."""
        chosen = spaced(beams.ends, POINT_SPACING, MAX_POINTS)
        surfels = find_surfels(beams.origin, beams.ends, chosen, range_sigma)
        seconds = sweep_time(beams)
        if seconds:
            surfels[:, SWEEP_PHASE] = beams.delays[chosen] / seconds
        if len(beams.person):
            surfels[:, PERSON] = np.maximum(surfels[:, PERSON], beams.person[chosen])
        return cls(beams, chosen, surfels, range_image(beams.origin, beams.ends))

    def without_skew(self, skew: float) -> Self:
        """Undo the turn during the sweep that ICP has found. The surfels are moved in place."""
        seconds = sweep_time(self.beams)
        if not seconds:
            return self
        beams = deskewed(self.beams, se2.pose(yaw=skew / seconds))
        self.surfels[:, X : Y + 1] = beams.ends[self.chosen]
        return self._replace(beams=beams, image=range_image(beams.origin, beams.ends))

    def for_all_beams(self, values: Floats) -> Floats:
        """Return a value for each beam, given one for each surfel."""
        return _spread_to_all_beams(values, self.chosen, len(self.beams.ends))


def sweep_time(beams: Beams) -> float:
    """Return the seconds from the stamp to the last beam, or 0 if the beams have no times."""
    return float(beams.delays.max()) if len(beams.delays) else 0.0


@kernel
def _spread_to_all_beams(values: Floats, chosen: Ints, count: int) -> Floats:
    """Give each of `count` beams the value of the last chosen beam up to it. The sweep is taken as a circle."""
    spread = np.zeros(count, np.float32)
    if len(chosen) == 0:
        return spread
    k = -1
    for beam in range(count):
        if k + 1 < len(chosen) and chosen[k + 1] == beam:
            k += 1
        spread[beam] = values[k]
    return spread

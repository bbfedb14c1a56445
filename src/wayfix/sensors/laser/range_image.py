"""A scan as a table by bearing, to look up how far the laser saw free space in any direction."""

import math

import numpy as np

from wayfix.core.arrays import Floats, kernel

BEARINGS = 720  # bins in a full turn: half a degree each, about the resolution of a laser
MAX_BEAM_GAP = BEARINGS // 120  # bins, or 3 degrees. Between beams that are further apart, nothing was seen.


@kernel
def range_image(origin: Floats, ends: Floats) -> Floats:
    """Return the free range for each bearing: the shorter of the beams to either side, or 0 where there are none."""
    image = np.full(BEARINGS, np.inf)
    previous_bin = 0
    previous_range = 0.0
    for i in range(len(ends)):
        dx = ends[i, 0] - origin[0]
        dy = ends[i, 1] - origin[1]
        beam_bin = bearing_bin(dx, dy)
        beam_range = math.sqrt(dx * dx + dy * dy)
        gap = (beam_bin - previous_bin + BEARINGS // 2) % BEARINGS - BEARINGS // 2  # signed, the shorter way round
        if i > 0 and abs(gap) <= MAX_BEAM_GAP:
            for offset in range(min(gap, 0), max(gap, 0) + 1):
                between = (previous_bin + offset) % BEARINGS
                image[between] = min(image[between], beam_range, previous_range)
        previous_bin = beam_bin
        previous_range = beam_range
    for i in range(BEARINGS):
        if image[i] == np.inf:
            image[i] = 0.0
    return image


@kernel
def bearing_bin(x: float, y: float) -> int:
    """Return the bin of the range image that the direction (x, y) falls in."""
    return int((math.atan2(y, x) / math.tau + 1) * BEARINGS) % BEARINGS

"""A scan as a table by bearing, to look up how far the laser saw free space in any direction."""

import math

import numpy as np

from wayfix.core.arrays import Floats, kernel

BEARINGS = 720  # bins in a full turn: half a degree each, about the resolution of a laser
MAX_BEAM_GAP = BEARINGS // 120  # bins, or 3 degrees. Between beams that are further apart, nothing was seen.

# An odd polynomial for the arctangent on [-1, 1], by its coefficients of t, t^3 and so on, and a bound on its error.
ARCTANGENT = (0.999866, -0.330305, 0.180159, -0.085156, 0.020845)
ARCTANGENT_ERROR = 2e-5  # rad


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


@kernel
def quick_bearing_bin(x: float, y: float) -> int:
    """Return what `bearing_bin` does. It is only called for a direction that is too near the edge of a bin to tell."""
    position = (_rough_bearing(x, y) / math.tau + 1) * BEARINGS
    if abs(position - np.rint(position)) > ARCTANGENT_ERROR / math.tau * BEARINGS:
        return int(position) % BEARINGS
    return bearing_bin(x, y)


@kernel
def _rough_bearing(x: float, y: float) -> float:
    """Return atan2(y, x) to within ARCTANGENT_ERROR, or NaN at the origin."""
    tangent = (abs(y) - abs(x)) / (abs(y) + abs(x))  # of the angle from the diagonal of the first quadrant
    a, b, c, d, e = ARCTANGENT
    squared = tangent * tangent
    from_diagonal = tangent * (a + squared * (b + squared * (c + squared * (d + squared * e))))
    from_y_axis = math.copysign(math.pi / 4 - from_diagonal, x)
    return math.copysign(math.pi / 2 - from_y_axis, y)

"""Finding the turn that lays a site's walls along the axes."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats

MAX_POINTS = 40_000  # of the walls that are used
BIN = 0.1  # m: about as thick as a wall is drawn
# The steps of the search in radians: first over a quarter turn, and then twice about the best.
STEPS = np.radians([0.5, 0.05, 0.005])


def straightening(points: Floats, pivot: Floats) -> Floats:
    """Return the rigid motion about a pivot, of at most 45 degrees, after which most walls run along x or y.

    `points` lie on the walls. Seen along a wall, its points fall into one bin.
    """
    sample = (points[:: len(points) // MAX_POINTS + 1] - pivot) @ [1, 1j]
    turn = 0.0
    reach = math.pi / 4
    for step in STEPS:
        turns = turn + np.arange(-reach, reach + step / 2, step)
        turn = float(max(turns, key=lambda each: _sharpness(sample * np.exp(1j * each))))
        reach = 2 * step
    return se2.compose(se2.pose(pivot[0], pivot[1], turn), se2.pose(*-pivot))


def _sharpness(points: Floats) -> float:
    """Return how many pairs of points, which are complex, have about the same x or the same y."""
    total = 0.0
    for coordinates in points.real, points.imag:
        # Fine bins are smoothed, so that the sum does not depend on where their edges fall.
        counts = np.bincount(((coordinates - coordinates.min()) * (4 / BIN)).astype(int))
        total += np.square(np.convolve(counts, [1.0, 2.0, 3.0, 4.0, 3.0, 2.0, 1.0])).sum()
    return total

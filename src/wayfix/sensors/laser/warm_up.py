"""A tiny room to run a localizer in once, so that its kernels are compiled before the robot moves."""

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Beams
from wayfix.site.grid import FREE, OCCUPIED, Grid


def _square_room() -> Grid:
    """Return a room whose four walls are 1 m from the origin."""
    floor = np.full((39, 39), FREE, np.uint8)
    cells = np.pad(floor, 1, constant_values=OCCUPIED)
    return Grid(cells, 0.05, se2.pose(-1.025, -1.025))


def _beam_ends(floor_at: float = 1.0) -> Floats:
    """Return what a laser at the origin sees of that room, if it meets the floor so many metres ahead."""
    directions = np.exp(1j * np.linspace(-3, 3, 120))
    ends = directions / np.maximum(abs(directions.real), abs(directions.imag))
    ends *= floor_at / np.maximum(ends.real, floor_at)
    return np.column_stack([ends.real, ends.imag])


ROOM = _square_room()
SCANS = [Beams(second * SECOND, np.zeros(2), _beam_ends()) for second in range(4)]  # enough to search and then track
TILTED_SCAN = Beams(len(SCANS) * SECOND, np.zeros(2), _beam_ends(floor_at=0.7))

"""A tiny room to run a localizer in once, so that its kernels are compiled before the robot moves."""

import numpy as np

from wayfix.core import se2
from wayfix.core.messages import SECOND, Beams
from wayfix.site.grid import FREE, OCCUPIED, Grid

ROOM = Grid(np.pad(np.full((39, 39), FREE, np.uint8), 1, constant_values=OCCUPIED), 0.05, se2.pose(-1.025, -1.025))
_RAYS = np.exp(1j * np.linspace(-3, 3, 120))
_ENDS = _RAYS / np.maximum(abs(_RAYS.real), abs(_RAYS.imag))
SCANS = [Beams(i * SECOND, np.zeros(2), np.column_stack([_ENDS.real, _ENDS.imag])) for i in range(4)]

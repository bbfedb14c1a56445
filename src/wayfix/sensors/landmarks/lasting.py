"""The errors that readings of one point repeat, as columns of the particles' state.

A wall in a beacon's way, or a landmark that is off its place, spoils each reading in the same way until the robot sees
that point from somewhere else. With that error in the state, a thousand readings from one spot count for little more
than one, and yet they show how the robot moves.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.sensors.landmarks.biases import Bias
from wayfix.sensors.landmarks.models import Measurement, Presence, Strength

MAX_COLUMNS = 32  # The error that has gone unused for longest gives up its column.
NEW_VIEW = 4.0  # times its distance that the robot must drive, for a point's error to be a new one
LIFETIME = 100.0  # s after which it is a new one anyway
MIN_DISTANCE = 1.0  # m. A nearer point counts as this far away.


class _Use(NamedTuple):
    column: int
    seconds: float
    pose: Floats


class LastingErrors:
    """Each is a Gauss-Markov process with unit variance, in the time and in the change of view."""

    def __init__(self) -> None:
        self._last_uses: dict[tuple[str, str], _Use] = {}  # the oldest first

    def attach(self, measurement: Measurement, particles: ParticleFilter, seconds: float, pose: Floats) -> Measurement:
        """Return a measurement from this pose with the column of its lasting error, which is brought up to date."""
        if isinstance(measurement, Presence):
            return measurement
        if isinstance(measurement, Strength):  # A beacon's gain never changes.
            measurement = replace(measurement, gain=self._column(("gain", measurement.name), particles))

        key = type(measurement).__name__, measurement.name
        last = self._last_uses.get(key)
        column = self._column(key, particles)
        self._last_uses[key] = _Use(column, seconds, pose)
        if last:
            distance = max(math.dist(pose[:2], measurement.point[:2]), MIN_DISTANCE)
            view_change = math.dist(pose[:2], last.pose[:2]) / distance
            kept = math.exp(-view_change / NEW_VIEW - abs(seconds - last.seconds) / LIFETIME)
            draws = particles.rng.standard_normal(len(particles), dtype=np.float32)
            particles.biases[:, column] = kept * particles.biases[:, column] + math.sqrt(1 - kept**2) * draws
        return replace(measurement, column=column)

    def _column(self, key: tuple[str, str], particles: ParticleFilter) -> int:
        """Return the column of an error, and count it as the newest."""
        last = self._last_uses.pop(key, None) or _Use(self._new_column(particles), 0.0, se2.ORIGIN)
        self._last_uses[key] = last
        return last.column

    def _new_column(self, particles: ParticleFilter) -> int:
        if len(self._last_uses) < MAX_COLUMNS:
            column = Bias.GAINS + len(self._last_uses)
            particles.biases = np.pad(particles.biases, ((0, 0), (0, 1)))
        else:
            column = self._last_uses.pop(next(iter(self._last_uses))).column
        particles.biases[:, column] = particles.rng.standard_normal(len(particles))
        return column

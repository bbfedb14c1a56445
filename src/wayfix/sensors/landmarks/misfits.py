"""Whether the latest readings fit the particles, which is how the filter finds that it is lost."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.reliability import expected_error
from wayfix.estimation.fusion.likelihood import SLACK
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.sensors.landmarks import models
from wayfix.sensors.landmarks.models import Measurement

MIN_LOG_LIKELIHOOD = -4.0  # of a reading that fits: it is about four sigmas off
SEARCHING_SPREAD = 1.0  # m, plus five sigmas of the reading. A wider cloud is still searching, and claims no pose.

# In readings.
REMEMBERED = 12
MANY_MISFITS = 5
CONTRADICTING_MISFITS = 9
CONFIRMING_FITS = 6


def fits(reading: Sequence[Measurement], particles: ParticleFilter, covariance: Floats) -> bool:
    """Return whether a reading fits. However sharp the sensor, a pose that is off by a hand's breadth is not lost."""
    if expected_error(covariance) > SEARCHING_SPREAD + 5 * reading[0].sigma():
        return True
    squares = np.zeros(len(particles))
    for measurement in reading:
        slack = SLACK[2, 2] if isinstance(measurement, models.Bearing) else SLACK[0, 0]
        squares += measurement.misses(particles) ** 2 / (measurement.sigma() ** 2 + slack)
    return bool(particles.weights @ np.exp(models.log_likelihoods_of(squares)) > math.exp(MIN_LOG_LIKELIHOOD))


class Misfits:
    def __init__(self) -> None:
        self._names: deque[str | None] = deque(maxlen=REMEMBERED)  # of each reading's point, or None if it fitted

    def add(self, name: str, fitted: bool) -> None:
        self._names.append(None if fitted else name)

    def are_many(self) -> bool:
        return len(self._misfits()) >= MANY_MISFITS

    def confirm_pose(self) -> bool:
        return self._names.count(None) >= CONFIRMING_FITS

    def contradict_pose(self, points_in_site: int) -> bool:
        """One point that has been moved cannot do this, unless it is the site's only one."""
        misfits = self._misfits()
        return len(misfits) >= CONTRADICTING_MISFITS and len(set(misfits)) >= min(2, points_in_site)

    def _misfits(self) -> list[str]:
        return [name for name in self._names if name is not None]

"""The random error of a step of odometry."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.settings import Settings

SCRUB = 0.2  # m for each rad: a base that turns on the spot wanders as if it had driven so far
SIDEWAYS_SHARE = 0.25  # of the variance along the track, for a base whose wheels do not roll sideways


class OdometryNoise(Settings):
    """Variances grow with the motion, so the spread after a drive does not depend on the message rate."""

    drive: Literal["differential", "omnidirectional"] = "differential"
    """An omnidirectional base slips sideways as much as it does forwards."""
    distance_noise: float = Field(0.07, ge=0, le=2)
    """Standard deviation in metres, after driving 1 m."""
    turn_noise: float = Field(0.08, ge=0, le=2)
    """Standard deviation in radians, after turning 1 rad."""
    drift_noise: float = Field(0.05, ge=0, le=2)
    """Standard deviation of the heading in radians, after driving 1 m."""

    def sigmas(self, step: Floats) -> Floats:
        """Return the standard deviations of a step's [forward, left, turn]."""
        return np.array(self._sigmas(step))

    def covariance(self, step: Floats) -> Floats:
        """Return a step's covariance, in the base's frame."""
        forward, left, turn = self._sigmas(step)
        return se2.diagonal(forward * forward, left * left, turn * turn)

    def _sigmas(self, step: Floats) -> tuple[float, float, float]:
        length = math.hypot(step[0], step[1])
        turn = abs(float(step[2]))
        scrub = SCRUB * turn
        sideways = 1.0 if self.drive == "omnidirectional" else SIDEWAYS_SHARE
        along = self.distance_noise**2 * (length + scrub)
        across = self.distance_noise**2 * (sideways * length + scrub)
        heading = self.turn_noise**2 * turn + self.drift_noise**2 * length
        return math.sqrt(along), math.sqrt(across), math.sqrt(heading)

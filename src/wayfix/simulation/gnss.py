"""A simulated receiver. Its error wanders, and among buildings it is far off while its HDOP stays good."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import GnssFix
from wayfix.sensors.gnss.fixes import MapProjection
from wayfix.simulation.scenario import Gnss

RAMP = 3.0  # m into a zone over which its echoes take over


class Receiver:
    def __init__(self, settings: Gnss, rng: np.random.Generator) -> None:
        self.settings, self.rng, self.projection = settings, rng, MapProjection(settings.origin)
        self._error = rng.normal(0, settings.noise, 2)

    def fix(self, stamp: int, pose: Floats) -> GnssFix:
        settings, rng = self.settings, self.rng
        kept = math.exp(-1 / (settings.rate * settings.memory))
        self._error = kept * self._error + rng.normal(0, settings.noise * math.sqrt(1 - kept**2), 2)
        x, y, _ = se2.compose(pose, se2.pose(settings.mount.x, settings.mount.y))
        error = self._error.copy()
        for (x0, y0, x1, y1), offset in ((zone.zone, zone.offset) for zone in settings.multipath):
            error += np.clip(min(x - x0, x1 - x, y - y0, y1 - y) / RAMP, 0, 1) * np.array(offset)
        latitude, longitude = self.projection.to_globe(x + error[0], y + error[1])
        return GnssFix(stamp, latitude, longitude, 50.0, hdop=round(settings.hdop * rng.uniform(0.9, 1.1), 2))

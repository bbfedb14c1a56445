"""A simulated receiver. Its error wanders, and among buildings it is far off while its HDOP stays good."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, GnssFix
from wayfix.sensors.gnss.fixes import MapProjection
from wayfix.simulation.flaws import Flaws
from wayfix.simulation.floor import Floor
from wayfix.simulation.scenario import Gnss

RAMP = 3.0  # m into a zone over which its echoes take over
BESIDE = 3.0  # m from a wall within which its echo draws the fixes
ECHO = 4.0  # how far it draws them, in units of the noise
ECHO_TAKES = 20.0  # s to build up or to fade by two thirds, so that it drifts for about a minute


class Receiver:
    def __init__(self, settings: Gnss, floor: Floor, rng: np.random.Generator, flaws: Flaws) -> None:
        self.settings = settings
        self.rng = rng
        self.projection = MapProjection(settings.origin)
        self._error = rng.normal(0, settings.noise, 2)
        self.floor = floor
        self.flaws = flaws
        self._echo = np.zeros(2)

    def fix(self, stamp: int, pose: Floats) -> GnssFix:
        settings = self.settings
        rng = self.rng
        kept = math.exp(-1 / (settings.rate * settings.memory))
        self._error = kept * self._error + rng.normal(0, settings.noise * math.sqrt(1 - kept**2), 2)
        x, y, _ = se2.compose(pose, self.flaws.true_mount(settings.mount).planar())
        error = self._error.copy() if self.flaws.kind else self._unkind_error(stamp / SECOND, complex(x, y))
        for (x0, y0, x1, y1), offset in ((zone.zone, zone.offset) for zone in settings.multipath):
            error += np.clip(min(x - x0, x1 - x, y - y0, y1 - y) / RAMP, 0, 1) * np.array(offset)
        latitude, longitude = self.projection.to_globe(x + error[0], y + error[1])
        return GnssFix(stamp, latitude, longitude, 50.0, hdop=round(settings.hdop * rng.uniform(0.9, 1.1), 2))

    def _unkind_error(self, seconds: float, antenna: complex) -> Floats:
        settings = self.settings
        away = self.floor.from_nearest_wall(np.array([antenna]))[0]
        echo = ECHO * np.array([away.real, away.imag]) / abs(away) if 0 < abs(away) < BESIDE else 0.0
        self._echo += (echo - self._echo) / (settings.rate * ECHO_TAKES)
        error = self.flaws.wander("sky", seconds, settings.memory, 2) + self.flaws.noise(2, self.rng) / 10
        return np.asarray(settings.noise * (error + self._echo))

"""Which scans are worth an update."""

import math

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Beams

PERIOD, WAY = 0.08, 0.03  # s, and m or rad, between updates
SETTLING = 25  # updates at rest after which more of the same view adds nothing


class Pacing:
    """Holds the motion since the last update, and thins out fast lasers and a standing robot."""

    def __init__(self) -> None:
        self.step = se2.pose()
        self.seconds = 0.1  # the usual time between updates, smoothed, as stamps jitter
        self._odometry: Floats | None = None
        self._rest: Floats | None = None
        self._stamp = self._at_rest = 0
        self._origin: list[float] = []

    @property
    def settled(self) -> bool:
        return self._at_rest > SETTLING

    def wake(self) -> None:
        self._at_rest = 0

    def is_due(self, odometry: Floats, beams: Beams, news: float = 1.0) -> bool:
        """`news` is the share of the scan that earlier ones have not told."""
        if self._odometry is None or self._rest is None:
            self._odometry = self._rest = odometry
            self._stamp = beams.stamp - SECOND // 10
        self.step = se2.between(self._odometry, odometry)
        elapsed = (beams.stamp - self._stamp) / SECOND
        another_laser = beams.origin.tolist() != self._origin
        if not len(beams.ends) or not (news * max(abs(elapsed) / PERIOD, _size(self.step) / WAY) >= 1 or another_laser):
            return False
        self.seconds += 0.1 * (min(max(elapsed, 0.0), 1.0) - self.seconds)
        self._odometry, self._stamp, self._origin = odometry, beams.stamp, beams.origin.tolist()
        self._at_rest += 1
        if _size(se2.between(self._rest, odometry)) > 0.02:
            self._rest, self._at_rest = odometry, 0
        return True


def _size(step: Floats) -> float:
    return math.hypot(step[0], step[1]) + abs(float(step[2]))

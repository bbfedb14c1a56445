"""Wheels that spin while no camera sees it."""

from wayfix.core import se2
from wayfix.core.arrays import Floats

GRIP = 2.7  # m/s^2 that a base is taken to reach
LONGEST_SPIN = 0.7  # s


class Spin:
    """Wheels that spin leap to a higher speed, hold it briefly, and fall back. A base gains speed and keeps it.

    So a leap is only a suspicion. If the wheels go on gaining or never fall back, what was withheld is given back.
    """

    def __init__(self) -> None:
        self._speed = 0.0  # of the wheels in the last frame
        self._lasted: list[float] = []  # the seconds of each frame since they leapt
        self._seen = self._cleared = False  # vision has seen this spin; the base has turned out to be that fast
        self._withheld = se2.pose()  # in the odom frame

    def goes_on(self, counted: Floats, pace: Floats, seconds: float, sigma: float, *, seen: bool) -> bool:
        """Take a frame's step by the wheels, the usual step before it, its noise, and whether vision sees a slip."""
        if not 0 < seconds < 0.15:  # across a gap there is no telling a leap from a ramp
            return False
        speed, usual = abs(counted[0]) / seconds, abs(pace[0]) / seconds
        gain, excess, self._speed = speed - self._speed, speed - usual, speed
        sudden = max(4 * sigma / seconds, GRIP * seconds)  # three sigmas of a difference
        if seen:
            self._lasted, self._seen = [seconds], True
        elif not self._lasted:
            self._cleared &= gain > sudden / 2  # for as long as that start lasts
            if min(gain, excess) > sudden and not self._cleared:
                self._lasted, self._seen = [seconds], False
        elif excess <= sudden / 2 or gain < -sudden:
            self._lasted, self._withheld = [], se2.pose()
        elif sum(self._lasted) >= LONGEST_SPIN or (len(self._lasted) > 1 and gain > sudden / 2 and not self._seen):
            self._lasted, self._cleared = [], True  # a leap may straddle two frames, but not three
        else:
            self._lasted.append(seconds)
        if self._seen:
            self._withheld = se2.pose()
        return bool(self._lasted)

    def withhold(self, by_wheels: Floats, instead: Floats) -> None:
        self._withheld = se2.compose(self._withheld, se2.compose(by_wheels, se2.inverse(instead)))

    def restore(self, pose: Floats) -> Floats:
        """The pose with what was withheld, once the suspicion has proved false."""
        if self._lasted or not self._withheld.any():
            return pose
        pose, self._withheld = se2.compose(self._withheld, pose), se2.pose()
        return pose

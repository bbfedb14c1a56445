"""Wheels that spin while no camera sees it."""

from wayfix.core import se2
from wayfix.core.arrays import Floats

MAX_ACCELERATION = 2.7  # m/s^2. An indoor base that seems to gain speed faster has lost its grip.
LEAP_SIGMAS = 4.0  # of one step's noise, which is about three of the difference between two steps
LONGEST_SPIN = 0.7  # s. Wheels that hold their speed for longer have really reached it.
LONGEST_FRAME = 0.15  # s. Across a longer gap, a leap in speed cannot be told from a ramp.


class Spin:
    """Wheels that spin leap to a higher speed, hold it briefly, and fall back. A base gains speed and keeps it.

    So a leap is only a suspicion. If the wheels go on gaining or never fall back, the distance that was withheld is
    given back.
    """

    def __init__(self) -> None:
        self._last_speed = 0.0  # of the wheels
        self._frame_times: list[float] = []  # the seconds of each frame since they leapt; empty with no suspicion
        self._is_confirmed = False  # whether vision has seen this spin
        self._is_real_start = False  # whether the base has turned out to gain speed that fast
        self._withheld = se2.pose()  # in the odom frame

    def goes_on(self, by_wheels: Floats, usual: Floats, seconds: float, sigma: float, *, seen: bool) -> bool:
        """Take a frame, and return whether the wheels seem to spin.

        `by_wheels` is the frame's step, `usual` the step at the recent velocity, and `sigma` the noise of its length.
        `seen` is whether vision sees a slip.
        """
        if not 0 < seconds < LONGEST_FRAME:
            return False
        speed = abs(by_wheels[0]) / seconds
        gain = speed - self._last_speed
        excess = speed - abs(usual[0]) / seconds
        leap = max(LEAP_SIGMAS * sigma / seconds, MAX_ACCELERATION * seconds)
        self._last_speed = speed

        if seen:
            self._frame_times = [seconds]
            self._is_confirmed = True
        elif self._frame_times:
            self._follow_suspicion(seconds, gain, excess, leap)
        else:
            self._look_for_leap(seconds, gain, excess, leap)
        if self._is_confirmed:
            self._withheld = se2.pose()
        return bool(self._frame_times)

    def withhold(self, by_wheels: Floats, instead: Floats) -> None:
        """Remember that a pose in the odom frame was used instead of the wheels'."""
        self._withheld = se2.compose(self._withheld, se2.compose(by_wheels, se2.inverse(instead)))

    def restore(self, pose: Floats) -> Floats:
        """Return the pose, with what was withheld if the suspicion has just proved false."""
        if self._frame_times or not self._withheld.any():
            return pose
        pose = se2.compose(self._withheld, pose)
        self._withheld = se2.pose()
        return pose

    def _look_for_leap(self, seconds: float, gain: float, excess: float, leap: float) -> None:
        """Begin a suspicion if the speed has leapt, unless that is part of a start which has proved real."""
        self._is_real_start &= gain > leap / 2
        if min(gain, excess) > leap and not self._is_real_start:
            self._frame_times = [seconds]
            self._is_confirmed = False

    def _follow_suspicion(self, seconds: float, gain: float, excess: float, leap: float) -> None:
        """End the suspicion if the wheels have fallen back, or if the base has proved to be that fast."""
        has_fallen_back = excess <= leap / 2 or gain < -leap
        # A leap may straddle two frames, but not three.
        keeps_gaining = len(self._frame_times) > 1 and gain > leap / 2 and not self._is_confirmed
        if has_fallen_back:
            self._frame_times = []
            self._withheld = se2.pose()
        elif keeps_gaining or sum(self._frame_times) >= LONGEST_SPIN:
            self._frame_times = []
            self._is_real_start = True
        else:
            self._frame_times.append(seconds)

"""The wheels' line protocol: `P x y yaw [gyro]` or `T left right [gyro]`, each with an optional `*XX` checksum."""

import math

from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.io.devices.lines import LineSettings, words_of

FASTEST = 10.0  # m/s of a wheel; more is a counter that was reset
FULL_SCALE = 70.0  # rad/s, the 4,000 degrees a second of the widest gyros


class WheelSettings(LineSettings):
    ticks_per_metre: float = Field(1000.0, gt=0)
    """For `T` lines."""
    track_width: float = Field(0.4, gt=0)
    """For `T` lines: between the wheels, in metres."""
    counter_bits: int = Field(16, ge=8, le=64)
    """For `T` lines: the counters wrap at this many bits, signed or not."""


class WheelDecoder:
    """Keeps the running total, also across a reconnection."""

    def __init__(self, settings: WheelSettings, turn_by_gyro: bool = True) -> None:
        """Without `turn_by_gyro` the total is the wheels' alone, for a receiver that weighs the gyro itself."""
        self.settings = settings
        self.turn_by_gyro = turn_by_gyro
        self.pose = se2.pose()
        self.gyro: float | None = None  # of the latest line
        self._last: tuple[int, int, float] | None = None
        self._gyro_bias = self._resting = 0.0

    @property
    def counts_ticks(self) -> bool:
        return self._last is not None

    def decode(self, line: bytes, now: float) -> Floats | None:
        """None for an empty line or a # comment. ValueError for anything else that is not the protocol."""
        if not (words := words_of(line)):
            return None
        kind = words.pop(0).upper()
        if not all(abs(float(word)) < 2**64 for word in words):
            raise ValueError("it holds an unusable number")
        if (count := {b"P": 3, b"T": 2}.get(kind)) is None or len(words) - count not in (0, 1):
            raise ValueError("expected `P x y yaw [gyro]` or `T left right [gyro]`")
        self.gyro = float(words.pop()) if words[count:] else None
        if abs(self.gyro or 0.0) > FULL_SCALE:
            raise ValueError("its gyro is not in rad/s")
        if kind == b"P":
            self.pose = se2.pose(*map(float, words))
        else:
            self._count(int(words[0]), int(words[1]), self.gyro if self.turn_by_gyro else None, now)
        return self.pose

    def _count(self, left: int, right: int, gyro: float | None, now: float) -> None:
        *before, then = self._last or (left, right, now)
        self._last = (left, right, now)
        half = 1 << self.settings.counter_bits - 1
        seconds = now - then
        ticks = [(new - old + half) % (2 * half) - half for new, old in zip((left, right), before, strict=True)]
        by_left, by_right = (count / self.settings.ticks_per_metre for count in ticks)
        if max(abs(by_left), abs(by_right)) > FASTEST * max(seconds, 0.05):
            raise ValueError("its counters jumped")
        turn = (by_right - by_left) / self.settings.track_width
        forward = (by_left + by_right) / 2
        self._resting = 0.0 if any(ticks) else self._resting + seconds
        if gyro is not None and self._resting > 0.3:
            self._gyro_bias += (gyro - self._gyro_bias) * min(seconds / 2, 1.0)
        elif gyro is not None and seconds < 0.5:
            turn = (gyro - self._gyro_bias) * seconds
        self.pose = se2.compose(self.pose, se2.pose(forward * math.cos(turn / 2), forward * math.sin(turn / 2), turn))

"""The forms in which an RPLIDAR sends its samples, by Slamtec's protocol document and SDK."""

import re
import struct
from collections.abc import Iterator
from functools import reduce
from operator import xor

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.io.devices.sweeps import Samples, Spinner

WIDEST_CAPSULE = 90.0  # degrees; the slowest mode, on a motor at 15 turns a second, makes 43
CABIN = np.dtype([("words", "<u2", 2), ("nibbles", "u1")])  # two samples


class SweepParser(Spinner):
    """Samples of five bytes carry only two check bits. So one counts only in a run whose angles follow on."""

    _run = 0

    def samples(self, data: bytes) -> Iterator[Samples]:
        data = self._data + data
        at = 0
        found = []
        while at + 10 <= len(data):
            flags, angle, distance, next_flags, next_angle = struct.unpack_from("<BHHBH", data, at)
            turn = ((next_angle - angle) / 128 + 180) % 360 - 180
            if _is_sample(flags, angle) and _is_sample(next_flags, next_angle) and abs(turn) < 15:
                if self._run >= 3:
                    found.append(((angle >> 1) / 64, distance / 4000 * (flags > 3)))
                at = at + 5
                self._run = self._run + 1
            else:
                at += 1
                self._run = 0
                self.skipped += 1
        self._data = data[at:]
        for start in range(0, len(found), 16):  # well under a turn at a time
            yield Samples(*np.transpose(found[start : start + 16]))


def _is_sample(flags: int, angle: int) -> bool:
    return flags & 3 in (1, 2) and angle & 1 == 1 and angle >> 1 <= 370 * 64


class Capsules(Spinner):
    """A capsule has only its first sample's angle, so it waits for the next, which must not have been lost."""

    START = re.compile(b"[\xa0-\xaf][\x50-\x5f]")
    SIZE = 84
    ANGLE_AT = 2

    def __init__(self) -> None:
        super().__init__()
        self._last = b""
        self._last_angle = 0.0
        self._last_span = WIDEST_CAPSULE

    def size(self, head: bytes) -> int:
        return self.SIZE

    def is_whole(self, packet: bytes) -> bool:
        return reduce(xor, packet[2:]) == packet[0] & 0xF | (packet[1] & 0xF) << 4

    def samples(self, data: bytes) -> Iterator[Samples]:
        for capsule in self.packets(data):
            restarted, angle = divmod(struct.unpack_from("<H", capsule, self.ANGLE_AT)[0], 0x8000)
            span = (angle / 64 - self._last_angle) % 360
            if self._last and not restarted and span < min(1.5 * self._last_span, WIDEST_CAPSULE):
                metres, correction = self.unpack(self._last[self.ANGLE_AT + 2 :])
                yield Samples(self._last_angle + span / len(metres) * np.arange(len(metres)), metres, correction)
            self._last_span = min(span, 1.2 * self._last_span + 0.1) if self._last else WIDEST_CAPSULE
            self._last = capsule
            self._last_angle = angle / 64

    def unpack(self, cabins: bytes) -> tuple[Floats, Floats | float]:
        """Metres, and the corrections of their angles."""
        raise NotImplementedError


class ExpressParser(Capsules):
    def unpack(self, cabins: bytes) -> tuple[Floats, Floats]:
        pairs = np.frombuffer(cabins, CABIN)
        eighths = (pairs["words"] & 3) << 4 | pairs["nibbles"][:, None] >> [0, 4] & 0xF
        return (pairs["words"] >> 2).ravel() / 1000, -eighths.ravel() / 8


class DenseParser(Capsules):
    def unpack(self, cabins: bytes) -> tuple[Floats, float]:
        return np.frombuffer(cabins, "<u2") / 1000, 0.0


class UltraDenseParser(Capsules):
    """The two low bits of a sample choose one of four spans of distance, each with its own step."""

    SIZE = 170
    ANGLE_AT = 8
    SPANS = np.array([[0, 2, 0x3FF], [2046, 3, 0x7FF], [8187, 4, 0xFFF], [24567, 5, 0x1FFF]])  # mm, mm, mask

    def unpack(self, cabins: bytes) -> tuple[Floats, float]:
        words = np.frombuffer(cabins, CABIN)["words"].ravel()
        start, step, mask = self.SPANS[words & 3].T
        return (start + step * (words >> 2 & mask)) / 1000, 0.0

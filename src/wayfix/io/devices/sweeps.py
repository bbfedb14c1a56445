"""What lasers share: the wait for the motor, packets out of a damaged stream, and samples into sweeps."""

import logging
import math
import re
import time
from collections.abc import Callable, Iterable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.errors import DeviceError
from wayfix.core.messages import SECOND, Scan
from wayfix.io.devices.port import Port

log = logging.getLogger(__name__)

SPIN_UP = 10.0  # s that a motor may take before the first sweep
BINS = 1440  # samples come at uneven angles, and each goes to the nearest of these
LAG = 10.0  # degrees by which a triangulating laser's beam may trail its encoder


def scans_from(port: Port, parse: Callable[[bytes], Iterable[Scan]]) -> Iterator[Scan]:
    """The first may take as long as a motor does, and each later one the port's timeout."""
    allowed = SPIN_UP
    since = time.monotonic()
    while (left := since + allowed - time.monotonic()) > 0:
        for scan in parse(port.poll(left)):
            yield scan
            allowed = port.timeout
            since = time.monotonic()
    raise DeviceError(f"it has completed no sweep for {allowed:g} s")


class Packets:
    """Cuts whole packets out of a stream that may start anywhere and be damaged."""

    START: ClassVar[re.Pattern[bytes]]
    HEAD: ClassVar[int] = 4  # bytes, which hold the start and tell the size

    def __init__(self) -> None:
        self.skipped = 0
        self._data = b""
        self._in_step = False

    def size(self, head: bytes) -> int:
        raise NotImplementedError

    def is_whole(self, packet: bytes) -> bool:
        raise NotImplementedError

    def packets(self, data: bytes) -> list[bytes]:
        """Bytes before the first packet are not damage: we began to listen in the middle of one."""
        data = self._data + data
        at = 0
        found = []
        while at + self.HEAD <= len(data):
            end = at + self.size(data[at : at + self.HEAD]) if self.START.match(data, at) else at
            if end > len(data):
                break
            if end > at and self.is_whole(data[at:end]):
                found.append(data[at:end])
                at = end
                self._in_step = True
            else:
                at = at + 1
                self.skipped = self.skipped + self._in_step
        self._data = data[at:]
        return found


class Samples(NamedTuple):
    """Angles are in degrees, clockwise from above."""

    encoder: Floats
    metres: Floats  # 0 is no return
    correction: Floats | float = 0.0  # from the encoder's angle to the beam's


class Spinner(Packets):
    """A laser that sends samples as it turns, which become a sweep at each pass through its zero."""

    def __init__(self) -> None:
        super().__init__()
        self.angle = 0.0  # of the latest sample, from the start of the sweep under way
        self._turns = 0
        self._ranges = np.zeros(2 * BINS, np.float32)

    def samples(self, data: bytes) -> Iterable[Samples]:
        raise NotImplementedError

    def feed(self, data: bytes) -> Iterator[np.ndarray]:
        """Yields each sweep that is completed, in metres."""
        for encoder, metres, correction in self.samples(data):
            angles = self.angle + (encoder - self.angle + 90) % 360 - 90
            bins = np.rint((angles + correction) * (BINS / 360)).astype(int)
            kept = (metres > 0) & (bins >= 0) & (bins < 2 * BINS)
            self._ranges[bins[kept]] = metres[kept]
            self.angle = max(angles[-1], 0.0)
            if self.angle >= 360 + LAG:
                sweep = self._ranges[:BINS]
                self._ranges = np.pad(self._ranges[BINS:], (0, BINS))
                self.angle -= 360
                self._turns += 1
                yield sweep

    def scans(self, port: Port, sensor: str, nearest: float, farthest: float) -> Iterator[Scan]:
        """Timed by the host's clock. The first sweep, which is a part of one, only starts the watch."""
        watch: tuple[int, float] | None = None

        def parse(data: bytes) -> Iterator[Scan]:
            nonlocal watch
            now = time.time_ns()
            sweeps = list(self.feed(data))
            if not sweeps:
                return
            if self.skipped:
                log.warning(f"Some damaged bytes from {sensor} are skipped.")
            before = watch
            watch = (now, self._turns + self.angle / 360)
            self.skipped = 0
            if before and 0 < (period := (now - before[0]) / SECOND / (watch[1] - before[1])) < 0.5:
                stamp = now - round((1 + self.angle / 360) * period * SECOND)
                yield Scan(stamp, sweeps[-1], 0.0, -math.tau / BINS, nearest, farthest, period / BINS, sensor)

        return scans_from(port, parse)


def between(first: float, last: float, count: int) -> Floats:
    """Even angles in degrees, through zero if need be."""
    return first + (last - first) % 360 / max(count - 1, 1) * np.arange(count)

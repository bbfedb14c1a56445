"""The wheels' line protocol: `P x y yaw`, or `T left right [gyro]`, each with an optional `*XX` checksum."""

import math
import socket
from collections.abc import Iterator
from functools import reduce
from operator import xor
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from wayfix import se2
from wayfix.arrays import Floats
from wayfix.devices.port import open_port
from wayfix.errors import DeviceError
from wayfix.settings import Settings

FASTEST = 10.0  # m/s of a wheel; more is a counter that was reset


class WheelSettings(Settings):
    port: str = "/dev/ttyUSB0"
    """A serial port, or `udp://HOST:PORT` to listen on. With no host, `udp://:7000` is loopback only."""
    baud: int = Field(115200, gt=0)
    """Of a serial port."""
    ticks_per_metre: float = Field(1000.0, gt=0)
    """For `T` lines."""
    track_width: float = Field(0.4, gt=0)
    """For `T` lines: between the wheels, in metres."""
    counter_bits: int = Field(16, ge=8, le=64)
    """For `T` lines: the counters wrap at this many bits, signed or not."""

    @field_validator("port")
    @classmethod
    def _has_a_number(cls, port: str) -> str:
        if port.startswith("udp:") and not urlsplit(port).port:
            raise ValueError("expected udp://HOST:PORT")
        return port


def wheel_lines(settings: WheelSettings, timeout: float) -> Iterator[bytes]:
    if not settings.port.startswith("udp:"):
        with open_port(settings.port, settings.baud, timeout) as port:
            port.read_until(b"\n", 4096)  # the rest of a line that began before we listened
            while True:
                yield port.read_until(b"\n", 4096)
    address = urlsplit(settings.port)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind((address.hostname or "127.0.0.1", address.port))
        listener.settimeout(timeout)
        try:
            while True:
                yield from listener.recv(4096).splitlines()
        except TimeoutError:
            raise DeviceError(f"it has said nothing for {timeout:g} s") from None


class WheelDecoder:
    """Keeps the running total, also across a reconnection."""

    def __init__(self, settings: WheelSettings) -> None:
        self.settings, self.pose = settings, se2.pose()
        self._last: tuple[int, int, float] | None = None
        self._gyro_bias = self._resting = 0.0

    @property
    def counts_ticks(self) -> bool:
        return self._last is not None

    def decode(self, line: bytes, now: float) -> Floats | None:
        """None for an empty line or a # comment. ValueError for anything else that is not the protocol."""
        body, star, stated = line.strip().partition(b"*")
        if not body or body.startswith(b"#"):
            return None
        if star and stated.upper() != b"%02X" % reduce(xor, body):
            raise ValueError("its checksum is wrong")
        kind, *words = body.replace(b",", b" ").upper().split() or [b""]
        if not all(abs(float(word)) < 2**64 for word in words):
            raise ValueError("it holds an unusable number")
        if kind == b"P" and len(words) == 3:
            self.pose = se2.pose(*map(float, words))
        elif kind == b"T" and len(words) in (2, 3):
            self._count(int(words[0]), int(words[1]), float(words[2]) if words[2:] else None, now)
        else:
            raise ValueError("expected `P x y yaw` or `T left right [gyro]`")
        return self.pose

    def _count(self, left: int, right: int, gyro: float | None, now: float) -> None:
        (*before, then), self._last = self._last or (left, right, now), (left, right, now)
        half, seconds = 1 << self.settings.counter_bits - 1, now - then
        ticks = [(new - old + half) % (2 * half) - half for new, old in zip((left, right), before, strict=True)]
        by_left, by_right = (count / self.settings.ticks_per_metre for count in ticks)
        if max(abs(by_left), abs(by_right)) > FASTEST * max(seconds, 0.05):
            raise ValueError("its counters jumped")
        turn, forward = (by_right - by_left) / self.settings.track_width, (by_left + by_right) / 2
        self._resting = 0.0 if any(ticks) else self._resting + seconds
        if gyro is not None and self._resting > 0.3:
            self._gyro_bias += (gyro - self._gyro_bias) * min(seconds / 2, 1.0)
        elif gyro is not None and seconds < 0.5:
            turn = (gyro - self._gyro_bias) * seconds
        self.pose = se2.compose(self.pose, se2.pose(forward * math.cos(turn / 2), forward * math.sin(turn / 2), turn))

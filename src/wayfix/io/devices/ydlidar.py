"""YDLIDAR's X2, X4 and X4 Pro, by the communication protocol in their SDK. Only the X4 has to be asked."""

import contextlib
import re
import time
from collections.abc import Iterator

import numpy as np

from wayfix.core.messages import Scan
from wayfix.io.devices.port import Port
from wayfix.io.devices.sweeps import Samples, Spinner, between

SCAN = b"\xa5\x60"
STOP = b"\xa5\x65"


class YdlidarParser(Spinner):
    """A packet is 16-bit words: a header, the type and count, two angles, a check, and quarters of millimetres."""

    START = re.compile(b"\xaa\x55")

    def size(self, head: bytes) -> int:
        return 10 + 2 * head[3]

    def is_whole(self, packet: bytes) -> bool:
        return bool(packet[3] and packet[4] & packet[6] & 1 and not np.bitwise_xor.reduce(np.frombuffer(packet, "<u2")))

    def samples(self, data: bytes) -> Iterator[Samples]:
        for packet in self.packets(data):
            words = np.frombuffer(packet, "<u2")
            first, last = (words[2:4] >> 1) / 64
            millimetres = words[5:] / 4
            parallax = np.degrees(np.arctan2(21.8 * (155.3 - millimetres), 155.3 * millimetres))
            yield Samples(between(first, last, len(millimetres)), millimetres / 1000, parallax)


def ydlidar_scans(port: Port, sensor: str) -> Iterator[Scan]:
    """The port's DTR must be at the level at which the device was heard. The other level stops its motor."""
    port.write(STOP)
    time.sleep(0.02)
    port.write(SCAN)
    try:
        yield from YdlidarParser().scans(port, sensor, 0.1, 12.0)
    finally:
        with contextlib.suppress(OSError):
            port.write(STOP)
        port.set_dtr(not port.dtr)

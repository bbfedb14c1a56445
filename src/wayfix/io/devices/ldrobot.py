"""LDROBOT's LD06 and LD19, by their development manual. They take no commands."""

import re
import struct
from collections.abc import Iterator
from functools import reduce

import numpy as np

from wayfix.core.messages import Scan
from wayfix.io.devices.port import Port
from wayfix.io.devices.sweeps import Samples, Spinner, between

POLYNOMIAL = 0x4D
CRC_8 = [reduce(lambda crc, _: (crc << 1 ^ POLYNOMIAL * (crc >> 7)) & 0xFF, range(8), byte) for byte in range(256)]
POINT = np.dtype([("millimetres", "<u2"), ("intensity", "u1")])


class LdrobotParser(Spinner):
    """A packet is a header, the speed, an angle, 12 points, an angle, a time and a CRC."""

    START = re.compile(b"\x54\x2c")

    def size(self, head: bytes) -> int:
        return 47

    def is_whole(self, packet: bytes) -> bool:
        return not reduce(lambda crc, byte: CRC_8[crc ^ byte], packet, 0)

    def samples(self, data: bytes) -> Iterator[Samples]:
        for packet in self.packets(data):
            first, last = struct.unpack_from("<H36xH", packet, 4)
            points = np.frombuffer(packet, POINT, 12, 6)
            yield Samples(between(first / 100, last / 100, 12), points["millimetres"] / 1000)


def ldrobot_scans(port: Port, sensor: str) -> Iterator[Scan]:
    return LdrobotParser().scans(port, sensor, 0.02, 25.0)

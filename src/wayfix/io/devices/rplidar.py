"""Slamtec RPLIDARs, by their interface protocol's standard SCAN mode."""

import contextlib
import logging
import math
import struct
import time
from collections.abc import Iterator
from functools import reduce
from operator import xor

import numpy as np

from wayfix.core.errors import DeviceError
from wayfix.core.messages import SECOND, Scan
from wayfix.io.devices.port import Port

log = logging.getLogger(__name__)

STOP, RESET, SCAN, GET_HEALTH, SET_MOTOR_PWM = 0x25, 0x40, 0x20, 0x52, 0xF0
HEALTH_DESCRIPTOR, SCAN_DESCRIPTOR = bytes.fromhex("a55a0300000006"), bytes.fromhex("a55a0500004081")
MOTOR_PWM = 660  # of 1023: 10 turns a second on an A2 or A3
BINS = 1440  # samples come at uneven angles, and each goes to the nearest of these
FULL_TURN = 360 * 64  # angles are in 64ths of a degree, clockwise


def request(command: int, payload: bytes = b"") -> bytes:
    if not payload:
        return bytes([0xA5, command])
    packet = bytes([0xA5, command, len(payload)]) + payload
    return packet + bytes([reduce(xor, packet)])


def rplidar_scans(port: Port, sensor: str) -> Iterator[Scan]:
    port.write(request(STOP))
    time.sleep(0.01)
    port.write(request(GET_HEALTH))
    port.read_until(HEALTH_DESCRIPTOR, 65536)
    status, code = struct.unpack("<BH", port.read_exactly(3))
    if status == 2:
        port.write(request(RESET))
        raise DeviceError(f"it is in protection stop with the error {code}, and has been reset")
    _spin(port, MOTOR_PWM)
    try:
        port.write(request(SCAN))
        port.read_until(SCAN_DESCRIPTOR, 65536)
        parser, began, heard = SweepParser(), None, time.monotonic()
        while True:
            for ranges in parser.feed(port.read()):
                now, heard = time.time_ns(), time.monotonic()
                if began is not None and 0 < (period := (now - began) / SECOND) < 0.5:
                    yield Scan(began, ranges, 0.0, -math.tau / BINS, 0.05, 40.0, period / BINS, sensor)
                began = now
            if parser.skipped:
                log.warning(f"{parser.skipped} damaged bytes from {sensor} are skipped.")
                parser.skipped = 0
            if time.monotonic() - heard > 1.5:
                raise DeviceError("it completes no sweep")
    finally:
        with contextlib.suppress(OSError):
            port.write(request(STOP))
            _spin(port, 0)


class SweepParser:
    """Samples of five bytes carry only two check bits. So one counts only if the next follows on from it."""

    def __init__(self) -> None:
        self.skipped, self._data, self._count = 0, b"", 0
        self._ranges = np.zeros(BINS, np.float32)

    def feed(self, data: bytes) -> Iterator[np.ndarray]:
        """Yields each sweep that is completed, in metres; 0 is no return."""
        data, at = self._data + data, 0
        while at + 10 <= len(data):
            flags, angle, distance, next_flags, next_angle = struct.unpack_from("<BHHBH", data, at)
            turn = ((next_angle >> 1) - (angle >> 1) + FULL_TURN // 2) % FULL_TURN - FULL_TURN // 2
            if not (_is_sample(flags, angle) and _is_sample(next_flags, next_angle) and abs(turn) < 15 * 64):
                at, self.skipped = at + 1, self.skipped + 1
                continue
            at += 5
            if flags & 1 and self._count > 50:
                yield self._ranges
                self._ranges, self._count = np.zeros(BINS, np.float32), 0
            self._count += 1
            if flags >> 2 and distance:
                self._ranges[round((angle >> 1) * BINS / FULL_TURN) % BINS] = distance / 4000
        self._data = data[at:]


def _is_sample(flags: int, angle: int) -> bool:
    return flags & 3 in (1, 2) and angle & 1 == 1 and angle >> 1 <= FULL_TURN + 640


def _spin(port: Port, pwm: int) -> None:
    with contextlib.suppress(OSError):  # an A1's motor runs while DTR is low; not every port has that line
        port.line.dtr = not pwm
    port.write(request(SET_MOTOR_PWM, struct.pack("<H", pwm)))

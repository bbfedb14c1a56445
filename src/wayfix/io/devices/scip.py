"""Hokuyo lasers, on USB or Ethernet, by the SCIP 2.0 communication protocol specification (C-42-03320B)."""

import contextlib
import logging
import math
import re
import time
from collections.abc import Iterator

import numpy as np

from wayfix.core.errors import DeviceError
from wayfix.core.messages import SECOND, Scan
from wayfix.io.devices.port import Port
from wayfix.io.devices.sweeps import SPIN_UP, scans_from

log = logging.getLogger(__name__)

LONGEST_REPLY = 65536  # bytes
PARAMETERS = ("DMIN", "DMAX", "ARES", "AMIN", "AMAX", "AFRT", "SCAN")


def scip_scans(port: Port, sensor: str) -> Iterator[Scan]:
    port.write(b"\nSCIP2.0\nQT\n")  # older lasers start in SCIP 1.1, and a laser may still be streaming
    _reply_to(port, b"QT")
    port.write(b"PP\n")
    parser = ScipParser(parse_parameters(_reply_to(port, b"PP")), sensor)
    port.write(b"MD%04d%04d01000\n" % (parser.first, parser.last))  # no clustering, no skipping, and no end
    if (status := _reply_to(port, b"MD", SPIN_UP)[0][:2]) != b"00":
        raise DeviceError(f"it refuses to measure, with status {status.decode(errors='replace')}")
    try:
        yield from scans_from(port, parser.feed)
    finally:
        with contextlib.suppress(OSError):
            port.write(b"QT\n")


class ScipParser:
    def __init__(self, parameters: list[int], sensor: str) -> None:
        near, far, self.steps, self.first, self.last, self.front, rpm = parameters
        self.limits = max(near, 20) / 1000, far / 1000  # values under 20 are error codes
        self.period = 60 / rpm
        self.sensor = sensor
        self._data = b""

    def feed(self, data: bytes) -> Iterator[Scan]:
        *replies, rest = (self._data + data).split(b"\n\n")
        self._data = rest[-LONGEST_REPLY:]
        step = math.tau / self.steps
        stamp = time.time_ns() - round(self.period * SECOND)  # a sweep is sent while the next begins
        for reply in replies:
            try:
                ranges = parse_scan(reply, self.last - self.first + 1) / np.float32(1000)
            except ValueError as error:
                log.warning(f"A damaged scan from {self.sensor} is skipped: {error}.")
                continue
            start = (self.first - self.front) * step
            yield Scan(stamp, ranges, start, step, *self.limits, self.period / self.steps, self.sensor)


def checksum(data: bytes) -> bytes:
    return bytes([(sum(data) & 0x3F) + 0x30])


def parse_parameters(lines: list[bytes]) -> list[int]:
    found = {
        line[:4].decode(errors="replace"): line[5:-2].strip() for line in lines if checksum(line[:-2]) == line[-1:]
    }
    numbers = all(re.fullmatch(rb"\d{1,6}", found.get(name, b"")) for name in PARAMETERS)
    if not (numbers and int(found["ARES"]) * int(found["SCAN"])):
        raise DeviceError("its reply to PP is damaged")
    return [int(found[name]) for name in PARAMETERS]


def parse_scan(reply: bytes, count: int) -> np.ndarray:
    """Millimetres, from an echo, a status, a time, and blocks of three characters a value."""
    _, *lines = reply[max(reply.rfind(b"MD0"), 0) if not reply.startswith(b"MD") else 0 :].split(b"\n")
    if not lines or any(checksum(line[:-1]) != line[-1:] for line in lines):
        raise ValueError("a checksum is wrong")
    if lines[0][:2].isdigit() and 50 <= int(lines[0][:2]) <= 97:
        raise DeviceError(f"it reports the hardware fault {lines[0][:2].decode()}")
    digits = np.frombuffer(b"".join(line[:-1] for line in lines[2:]), np.uint8) - np.uint8(0x30)
    if lines[0][:2] != b"99" or len(digits) != 3 * count or digits.max() > 63:
        raise ValueError("it is incomplete")
    return np.asarray(digits.reshape(count, 3) @ np.array([4096, 64, 1], np.float32))


def _reply_to(port: Port, command: bytes, wait: float | None = None) -> list[bytes]:
    """The lines after the command's echo."""
    for _ in range(50):
        lines = port.read_until(b"\n\n", LONGEST_REPLY, wait).split(b"\n")
        for index, line in enumerate(lines[:-1]):
            if line.startswith(command) and len(line) < 16:
                return lines[index + 1 :]
    raise DeviceError(f"it does not answer {command.decode()}")

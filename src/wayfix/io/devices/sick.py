"""SICK TiMs, by the telegram LMDscandata, in whichever of CoLa A (text) and CoLa B (binary) they are set to."""

import contextlib
import logging
import math
import re
import struct
import time
from collections.abc import Iterator
from functools import reduce
from operator import xor

import numpy as np

from wayfix.core.errors import DeviceError
from wayfix.core.messages import SECOND, Scan
from wayfix.io.devices.port import Port
from wayfix.io.devices.sweeps import scans_from

log = logging.getLogger(__name__)

LONGEST_TELEGRAM = 65536  # bytes
SCAN_DATA = b"sSN LMDscandata "
START = re.compile(rb"\x02(?:\x02\x02\x02\0\0(..))?" + SCAN_DATA, re.DOTALL)  # CoLa B has the length
HEADER = struct.Struct(">8xBB18xI")  # the two halves of the status, and turns in 100 s
CHANNEL = struct.Struct(">ffiHH")  # scale, offset, start and step in 1/10000 degree, and count


def text(command: bytes, value: int) -> bytes:
    return b"\x02%b %d\x03" % (command, value)


def binary(command: bytes, value: int) -> bytes:
    body = b"%b %c" % (command, value)
    return b"\x02" * 4 + struct.pack(">I", len(body)) + body + bytes([reduce(xor, body)])


def sick_scans(port: Port, sensor: str) -> Iterator[Scan]:
    for frame in (text, binary):
        port.write(frame(b"sEN LMDscandata", 1))
        if b"LMDscandata" in port.gather(0.5, 19):
            break
    else:
        raise DeviceError("it does not answer the request for LMDscandata")
    try:
        yield from scans_from(port, SickParser(sensor).feed)
    finally:
        with contextlib.suppress(OSError):
            port.write(frame(b"sEN LMDscandata", 0))


class SickParser:
    def __init__(self, sensor: str) -> None:
        self.sensor, self._data = sensor, b""

    def feed(self, data: bytes) -> Iterator[Scan]:
        now, self._data = time.time_ns(), self._data + data
        while start := START.search(self._data):
            length = int.from_bytes(start[1] or b"")
            end = start.end() - len(SCAN_DATA) + length if start[1] else self._data.find(b"\x03", start.end())
            if not 0 <= end < len(self._data):
                break
            body, check, self._data = self._data[start.end() : end], self._data[end], self._data[start.end() :]
            try:
                if start[1] and reduce(xor, SCAN_DATA + body) != check:
                    raise ValueError("its checksum is wrong")
                yield self._scan(now, *(_from_binary(body) if start[1] else _from_text(body)))
            except (ValueError, IndexError, OverflowError, struct.error):
                log.warning(f"A damaged scan from {self.sensor} is skipped.")
        self._data = self._data[-LONGEST_TELEGRAM:]

    def _scan(self, now: int, status: int, rate: int, channel: bytes, values: np.ndarray) -> Scan:
        scale, offset, start, step, count = CHANNEL.unpack(channel)
        if len(values) != count or not (count and step and 100 <= rate <= 10_000 and 0 < scale < 9 and offset == 0):
            raise ValueError("it is incomplete")
        if status == 1:
            raise DeviceError("it reports an error of its own")
        ranges = (values * scale / 1000).astype(np.float32)  # the lowest values are error codes
        first, between = math.radians(start / 1e4 - 90), step / 1e4 / 360 * 100 / rate  # its 90 degrees is ahead
        stamp = now - round(count * between * SECOND)
        return Scan(stamp, ranges, first, math.radians(step / 1e4), 0.05, 25.0, between, self.sensor)


def _from_text(body: bytes) -> tuple[int, int, bytes, np.ndarray]:
    """CoLa A has no checksum, so only damage to its form is noticed."""
    if not re.fullmatch(rb"[ -~]*", body):
        raise ValueError("it is not text")
    header, _, rest = body.partition(b" DIST1 ")
    header_words, words = header.split(), rest.split()
    channel = struct.pack(">IIIHH", *(int(word, 16) for word in words[:5]))
    values = [int(word, 16) for word in words[5 : 5 + int(words[4], 16)]]
    if not re.fullmatch(rb"[0-5]|RSSI1|DIST2", words[5 + len(values)]):  # the next channel, or a count of them
        raise ValueError("a range is split in two")
    return int(header_words[4], 16), int(header_words[14], 16), channel, np.array(values, np.uint16)


def _from_binary(body: bytes) -> tuple[int, int, bytes, np.ndarray]:
    _, status, rate = HEADER.unpack_from(body)
    rest = body[body.index(b"DIST1", HEADER.size) + 5 :]
    values = np.frombuffer(rest, ">u2", CHANNEL.unpack_from(rest)[-1], CHANNEL.size)
    return status, rate, rest[: CHANNEL.size], values

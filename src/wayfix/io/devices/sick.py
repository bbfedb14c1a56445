"""SICK TiMs, by the telegram LMDscandata, in whichever of CoLa A (text) and CoLa B (binary) they are set to."""

import contextlib
import logging
import math
import re
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import reduce
from operator import xor

import numpy as np

from wayfix.core.errors import DeviceError
from wayfix.core.messages import SECOND, Scan
from wayfix.io.devices.port import Port
from wayfix.io.devices.sweeps import scans_from

log = logging.getLogger(__name__)

LONGEST_TELEGRAM = 65536  # bytes
ANSWER_TIME = 0.5  # s
SHORTEST_ANSWER = 32  # bytes, of one that has a device's name
LOWEST_ANGLE = -60  # degrees. Only a TiM240, whose zero is ahead, begins below it. The others have 90 ahead.
SCAN_DATA = b"sSN LMDscandata "
START = re.compile(rb"\x02(?:\x02\x02\x02\0\0(..))?" + SCAN_DATA, re.DOTALL)  # CoLa B has the length
HEADER = struct.Struct(">8xBB18xI")  # the two halves of the status, and turns in 100 s
CHANNEL = struct.Struct(">ffiHH")  # scale, offset, start and step in 1/10000 degree, and count


Dialect = Callable[[bytes, int | None], bytes]  # frames a command and its one value


def text(command: bytes, value: int | None = None) -> bytes:
    return b"\x02%b\x03" % (command if value is None else b"%b %d" % (command, value))


def binary(command: bytes, value: int | None = None) -> bytes:
    body = command if value is None else b"%b %c" % (command, value)
    return b"\x02" * 4 + struct.pack(">I", len(body)) + body + bytes([reduce(xor, body)])


# After a request in the wrong one, a TiM240 stays mute until the next connection. It comes set to binary.
DIALECTS: tuple[Dialect, ...] = binary, text


def sick_scans(connect: Callable[[], AbstractContextManager[Port]], sensor: str) -> Iterator[Scan]:
    for frame in DIALECTS:
        with connect() as port:
            port.write(frame(b"sRN DeviceIdent", None))
            name = port.gather(ANSWER_TIME, SHORTEST_ANSWER)
            port.write(frame(b"sEN LMDscandata", 1))
            if not _hears(port, b"LMDscandata"):
                continue
            try:
                yield from scans_from(port, SickParser(sensor, is_tim240=b"tim24" in name.lower()).feed)
            finally:
                with contextlib.suppress(OSError):
                    port.write(frame(b"sEN LMDscandata", 0))
    raise DeviceError("it does not answer the request for LMDscandata")


def _hears(port: Port, words: bytes) -> bool:
    heard = b""
    due = time.monotonic() + ANSWER_TIME
    while words not in heard and time.monotonic() < due:
        heard += port.poll(due - time.monotonic())
    return words in heard


class SickParser:
    def __init__(self, sensor: str, *, is_tim240: bool = False) -> None:
        self.sensor = sensor
        self._is_tim240 = is_tim240
        self._data = b""

    def feed(self, data: bytes) -> Iterator[Scan]:
        now = time.time_ns()
        self._data = self._data + data
        while start := START.search(self._data):
            length = int.from_bytes(start[1] or b"")
            end = start.end() - len(SCAN_DATA) + length if start[1] else self._data.find(b"\x03", start.end())
            if not 0 <= end < len(self._data):
                break
            body = self._data[start.end() : end]
            check = self._data[end]
            self._data = self._data[start.end() :]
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
        ahead = 0 if self._is_tim240 or start / 1e4 < LOWEST_ANGLE else 90  # degrees
        first = math.radians(start / 1e4 - ahead)
        between = step / 1e4 / 360 * 100 / rate
        stamp = now - round(count * between * SECOND)
        return Scan(stamp, ranges, first, math.radians(step / 1e4), 0.05, 25.0, between, self.sensor)


def _from_text(body: bytes) -> tuple[int, int, bytes, np.ndarray]:
    """CoLa A has no checksum, so only damage to its form is noticed."""
    if not re.fullmatch(rb"[ -~]*", body):
        raise ValueError("it is not text")
    header, _, rest = body.partition(b" DIST1 ")
    header_words = header.split()
    words = rest.split()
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

"""A serial port whose silence is an error."""

import contextlib
import os
from collections.abc import Iterator

import serial

from wayfix.core.errors import DeviceError


class Port:
    def __init__(self, line: serial.Serial) -> None:
        self.line, self._unread = line, bytearray()

    def write(self, data: bytes) -> None:
        self.line.write(data)

    def read(self) -> bytes:
        """Whatever has arrived, once something has."""
        data = bytes(self._unread) or self.line.read(max(self.line.in_waiting, 1))
        self._unread.clear()
        if not data:
            raise DeviceError(f"it has said nothing for {self.line.timeout:g} s")
        return data

    def read_until(self, end: bytes, most: int) -> bytes:
        """Up to and without `end`. More than `most` bytes without it mean that this is not the device."""
        data = bytearray()
        while end not in data:
            if len(data) > most:
                raise DeviceError("what it sends is not its protocol; check the port and the baud rate")
            data += self.read()
        found, _, self._unread = data.partition(end)
        return bytes(found)

    def read_exactly(self, count: int) -> bytes:
        data = bytearray()
        while len(data) < count:
            data += self.read()
        self._unread = data[count:]
        return bytes(data[:count])


@contextlib.contextmanager
def open_port(path: str, baud: int, timeout: float) -> Iterator[Port]:
    try:
        line = serial.Serial(path, baud, timeout=timeout, write_timeout=timeout, exclusive=True)
    except serial.SerialException as error:
        raise DeviceError(why_not(path) or str(error)) from None
    with line:
        yield Port(line)


def why_not(path: str) -> str | None:
    """What plainly stops a device file from being opened."""
    if not os.access(path, os.F_OK):
        return "there is no such device"
    if not os.access(path, os.R_OK | os.W_OK):
        return "permission is denied; join the group that owns it, such as dialout or video"
    return None

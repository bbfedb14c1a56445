"""A serial port, or a TCP connection in its place, whose silence is an error."""

import contextlib
import os
import select
import time
from collections.abc import Iterator

import serial

from wayfix.core.errors import DeviceError

TCP = "tcp://"


class Port:
    def __init__(self, line: serial.Serial) -> None:
        self.line = line
        self.timeout = line.timeout or 0.0
        self._unread = bytearray()
        self.dtr = True  # as opening a port leaves it

    def write(self, data: bytes) -> None:
        self.line.write(data)

    def set_dtr(self, level: bool) -> None:
        """Some lasers' adapters switch the motor by this line, which not every port has."""
        self.dtr = level
        with contextlib.suppress(OSError):
            self.line.dtr = level

    def set_baud(self, baud: int) -> None:
        try:
            self.line.baudrate = baud
        except ValueError:
            raise DeviceError(f"its adapter cannot do {baud} baud; set `baud`") from None
        self.line.reset_input_buffer()
        self._unread.clear()

    def poll(self, seconds: float) -> bytes:
        """Whatever has arrived, once something has; nothing after so many seconds."""
        data = bytes(self._unread)
        self._unread = bytearray()
        if data or not select.select([self.line], [], [], max(seconds, 0))[0]:
            return data
        if not (data := os.read(self.line.fileno(), 65536)):
            raise DeviceError("it is disconnected")
        return data

    def gather(self, seconds: float, most: int) -> bytes:
        """All that arrives within so many seconds, or until there are so many bytes."""
        data = b""
        due = time.monotonic() + seconds
        while len(data) < most and (left := due - time.monotonic()) > 0:
            data += self.poll(left)
        return data

    def read(self, wait: float | None = None) -> bytes:
        if not (data := self.poll(wait or self.timeout)):
            raise DeviceError(f"it has said nothing for {wait or self.timeout:g} s")
        return data

    def read_until(self, end: bytes, most: int, wait: float | None = None) -> bytes:
        """Up to and without `end`. More than `most` bytes without it mean that this is not the device."""
        data = bytearray()
        while end not in data:
            if len(data) > most:
                raise DeviceError("what it sends is not its protocol; `wayfix check` says what it is")
            data += self.read(wait)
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
    """`path` is a device file or tcp://HOST:PORT."""
    options = {"timeout": timeout, "write_timeout": timeout, "exclusive": True}
    try:
        line = serial.serial_for_url(path.replace(TCP, "socket://"), baud, **options)  # type: ignore[arg-type]
    except (serial.SerialException, ValueError) as error:
        raise DeviceError(why_not(path) or _cause(error)) from None
    with line:
        yield Port(line)


def why_not(path: str) -> str | None:
    """What plainly stops a device file from being opened."""
    if path.startswith(TCP):
        return None
    if not os.access(path, os.F_OK):
        return "there is no such device"
    if not os.access(path, os.R_OK | os.W_OK):
        return "permission is denied; join the group that owns it, such as dialout or video"
    return None


def _cause(error: Exception) -> str:
    if isinstance(error.__context__, BlockingIOError):
        return "another program has it open"
    return getattr(error.__context__, "strerror", None) or str(error)

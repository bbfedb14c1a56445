"""Lines of words from a microcontroller, on a serial port or over UDP, each with an optional `*XX` checksum."""

import socket
from collections.abc import Iterator
from functools import reduce
from operator import xor
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from wayfix.core.errors import DeviceError
from wayfix.core.settings import Settings
from wayfix.io.devices.port import open_port, why_not


class LineSettings(Settings):
    port: str = "/dev/ttyUSB0"
    """A serial port, or `udp://HOST:PORT` to listen on. With no host, `udp://:7000` is loopback only."""
    baud: int = Field(115200, gt=0)
    """Of a serial port."""

    @field_validator("port")
    @classmethod
    def _has_a_number(cls, port: str) -> str:
        if port.startswith("udp:") and not urlsplit(port).port:
            raise ValueError("expected udp://HOST:PORT")
        return port


def listen(settings: LineSettings, timeout: float) -> Iterator[bytes]:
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


def obstacle_on(settings: LineSettings) -> str | None:
    return None if settings.port.startswith("udp:") else why_not(settings.port)


def words_of(line: bytes) -> list[bytes]:
    """No words for an empty line or a # comment. ValueError for a wrong checksum."""
    body, star, stated = line.strip().partition(b"*")
    if not body or body.startswith(b"#"):
        return []
    if star and stated.upper() != b"%02X" % reduce(xor, body):
        raise ValueError("its checksum is wrong")
    return body.replace(b",", b" ").split()

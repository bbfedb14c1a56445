"""Which protocol answers on a port, and at which baud rate."""

import itertools
import re
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from wayfix.io.devices import rplidar, sick, ydlidar
from wayfix.io.devices.ldrobot import LdrobotParser
from wayfix.io.devices.lines import LineSettings, listen
from wayfix.io.devices.port import Port, open_port
from wayfix.sensors.gnss.nmea import SENTENCE


class Protocol(NamedTuple):
    bauds: tuple[int, ...]  # that its devices come with, the likeliest first
    is_heard: Callable[[bytes], object]
    greetings: tuple[bytes, ...] = ()  # for a device that does not speak unasked
    farewell: bytes = b""


class Answer(NamedTuple):
    protocol: str
    baud: int


def _has(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern).search


def _is_ydlidar(heard: bytes) -> bool:
    return bool(ydlidar.YdlidarParser().packets(heard)) or bytes.fromhex("a55a0500004081") in heard


LASERS = {
    "rplidar": Protocol(
        (115200, 256000, 460800, 1000000),
        _has(re.escape(rplidar.HEALTH_DESCRIPTOR)),
        (rplidar.request(rplidar.STOP), rplidar.request(rplidar.GET_HEALTH)),
    ),
    "ydlidar": Protocol((115200, 128000), _is_ydlidar, (ydlidar.STOP, ydlidar.SCAN), ydlidar.STOP),
    "ldrobot": Protocol((230400,), lambda heard: len(LdrobotParser().packets(heard)) > 1),
    "scip": Protocol((115200,), _has(rb"QT\n00P\n|SCIP2\.0\n0"), (b"\nSCIP2.0\nQT\n",)),
    "sick": Protocol((), _has(rb"(?s)\x02.{0,8}s[ES][AN] LMDscandata")),
}
# Each of these is asked on a connection of its own.
ON_ETHERNET = [
    *(LASERS["sick"]._replace(greetings=(frame(b"sEN LMDscandata", 0),)) for frame in sick.DIALECTS),
    LASERS["scip"],
]
USUAL_BAUDS = 115200, 9600, 57600, 38400, 19200, 4800, 230400, 460800
TALKERS = {
    "nmea": Protocol(USUAL_BAUDS, SENTENCE.search),
    "wheels": Protocol(USUAL_BAUDS, _has(rb"(?i)\n[PT]([ ,]+[-+.\de]+){2,4} *(\*\w\w)?\r?\n")),
    "beacons": Protocol(USUAL_BAUDS, _has(rb"(?i)\n(B[ ,]+[!-~]+|[RS][ ,]+[!-~]+[ ,]+[-+.\d]+(\*\w\w)?)\r?\n")),
    "comments": Protocol((), _has(rb"(\A|\n)#[ -~]*\s+#[ -~]*\r?\n")),  # a microcontroller with nothing to tell
}
ENOUGH = 2048  # bytes, in which any device has made itself known


def bauds_of(protocols: Iterable[Protocol], first: int | None = None) -> list[int]:
    return list(dict.fromkeys(filter(None, [first, *(baud for protocol in protocols for baud in protocol.bauds)])))


def identify(port: Port, greeted: Iterable[Protocol], bauds: list[int], seconds: float) -> Answer | None:
    """Goes round the rates with the port open, as closing it stops some motors.

    At each it listens first, so that a device which speaks unasked at that rate is sent nothing.
    """
    due = time.monotonic() + seconds
    greeted = list(greeted)
    for turn, baud in enumerate(itertools.cycle(bauds)):
        if turn >= len(bauds) and time.monotonic() > due:
            break
        if LASERS["ydlidar"] in greeted and time.monotonic() > due - seconds / 2:
            port.set_dtr(False)  # which starts the motor of an X4 Pro, and stops that of the others
        port.set_baud(baud)
        heard = port.gather(0.12, ENOUGH)
        if not _speaker(heard):
            for greeting in (greeting for protocol in greeted for greeting in protocol.greetings):
                port.write(greeting)
                heard += port.gather(0.02, ENOUGH)
            heard += port.gather(0.1, ENOUGH)
        if name := _speaker(heard):
            if LASERS.get(name) in greeted:
                port.write(LASERS[name].farewell)
            return Answer(name, baud)
    return None


def identify_talker(settings: LineSettings, seconds: float) -> Answer | None:
    """Sends nothing: this may be a motor controller. A wrong rate gives noise, so silence ends the search."""
    if settings.port.startswith("udp:"):
        name = _overhear((b"\n%b\n" % line for line in listen(settings, seconds)), seconds)[0]
        return Answer(name, 0) if name else None
    with open_port(settings.port, settings.baud, seconds) as port:
        for turn, baud in enumerate(bauds_of([*TALKERS.values(), *LASERS.values()], settings.baud)):
            port.set_baud(baud)
            name, heard = _overhear(iter(lambda: port.gather(0.1, ENOUGH), None), 1.2 if turn else seconds)
            if name or not (heard or turn):
                return Answer(name, baud) if name else None
    return None


def _overhear(chunks: Iterable[bytes], seconds: float) -> tuple[str | None, bytes]:
    heard = b""
    due = time.monotonic() + seconds
    for chunk in chunks:
        if _speaker(heard := heard + chunk) or len(heard) > ENOUGH or time.monotonic() > due:
            break
    return _speaker(heard), heard


def _speaker(heard: bytes) -> str | None:
    return next((name for name, protocol in (LASERS | TALKERS).items() if protocol.is_heard(heard)), None)

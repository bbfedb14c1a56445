"""A satellite receiver's NMEA, from a serial port, over UDP, or from a file at the pace that it was recorded at."""

import dataclasses
import logging
import time
from collections.abc import Iterator
from pathlib import Path

from pydantic import Field

from wayfix import GnssFix
from wayfix.library import SECOND, Driver, DriverSettings, LineSettings, NmeaDecoder, listen, obstacle_on, read_fixes

log = logging.getLogger("wayfix.gnss")


class Settings(LineSettings, DriverSettings):
    port: str = Field("/dev/ttyACM1")
    """A serial port, `udp://HOST:PORT` to listen on, or a file."""
    baud: int = Field(9600, gt=0)
    """Of a serial port."""
    timeout: float = Field(3.0, gt=0)
    """Seconds of silence after which the device is opened anew."""
    latency: float = Field(0.1, ge=0, le=1)
    """Seconds from a fix until its sentence has arrived. Stamps are by the host's clock, like all others."""


class Operator(Driver):
    outputs = {"gnss": GnssFix}
    settings: Settings

    def device(self) -> str:
        return f"the satellite receiver on {self.settings.port}"

    def obstacle(self) -> str | None:
        return None if Path(self.settings.port).is_file() else obstacle_on(self.settings)

    def read(self) -> Iterator[tuple[str, GnssFix] | None]:
        for fix in self.played() if Path(self.settings.port).is_file() else self.heard():
            stamp = time.time_ns() - round(self.settings.latency * SECOND)
            yield ("gnss", dataclasses.replace(fix, stamp=stamp)) if fix else None

    def heard(self) -> Iterator[GnssFix | None]:
        decoder = NmeaDecoder()
        for line in listen(self.settings, 0.9 * self.settings.timeout):
            yield from (*decoder.decode(line), None)
            if decoder.damaged:
                log.warning("A damaged sentence from the satellite receiver is skipped. Check `baud`.")
                decoder.damaged = 0

    def played(self) -> Iterator[GnssFix | None]:
        last = None
        for fix in read_fixes(Path(self.settings.port)):
            due, last = time.monotonic() + min((fix.stamp - (last or fix.stamp)) / SECOND, 60), fix.stamp
            while (left := due - time.monotonic()) > 0:
                time.sleep(min(left, 0.2))
                yield None
            yield fix


if __name__ == "__main__":
    Operator.run()

"""A receiver of infrared, UWB or BLE beacons, as lines on a serial port or over UDP."""

import logging
import time
from collections.abc import Iterator

from pydantic import Field

from wayfix import BeaconReading
from wayfix.library import Driver, DriverSettings, LineSettings, decode_reading, listen, obstacle_on

log = logging.getLogger("wayfix.beacons")


class Settings(LineSettings, DriverSettings):
    port: str = Field("/dev/ttyUSB1")
    """A serial port, or `udp://HOST:PORT` to listen on. With no host, `udp://:7001` is loopback only."""


class Operator(Driver):
    outputs = {"beacons": BeaconReading}
    settings: Settings

    def device(self) -> str:
        return f"the beacon receiver on {self.settings.port}"

    def obstacle(self) -> str | None:
        return obstacle_on(self.settings)

    def read(self) -> Iterator[tuple[str, BeaconReading] | None]:
        for line in listen(self.settings, 0.9 * self.settings.timeout):
            try:
                reading = decode_reading(line, time.time_ns())
            except ValueError as error:
                log.warning("A damaged line from the beacon receiver is skipped: %r: %s.", line[:40], error)
                continue
            yield ("beacons", reading) if reading else None


if __name__ == "__main__":
    Operator.run()

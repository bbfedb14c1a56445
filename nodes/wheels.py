"""Wheel odometry from a microcontroller, as lines of poses or encoder ticks on a serial port or over UDP."""

import logging
import time
from collections.abc import Iterator

from wayfix import Odometry
from wayfix.library import Driver, DriverSettings, WheelDecoder, WheelSettings, listen, obstacle_on

log = logging.getLogger("wayfix.wheels")


class Settings(WheelSettings, DriverSettings):
    pass


class Operator(Driver):
    outputs = {"odometry": Odometry}
    settings: Settings

    def setup(self) -> None:
        self.decoder = WheelDecoder(self.settings)

    def device(self) -> str:
        return f"the wheels on {self.settings.port}"

    def obstacle(self) -> str | None:
        return obstacle_on(self.settings)

    def read(self) -> Iterator[tuple[str, Odometry]]:
        for line in listen(self.settings, 0.9 * self.settings.timeout):
            try:
                pose = self.decoder.decode(line, time.monotonic())
            except ValueError as error:
                log.warning("A damaged line from the wheels is skipped: %r: %s.", line[:40], error)
                continue
            if pose is not None:  # ticks are counted from this process's start, and poses from the base's
                yield "odometry", Odometry(time.time_ns(), pose, epoch=self.restarts * self.decoder.counts_ticks)


if __name__ == "__main__":
    Operator.run()

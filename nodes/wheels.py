"""Wheel odometry and a gyro from a microcontroller, as lines of poses or encoder ticks on a serial port or over UDP."""

import logging
import time
from collections.abc import Iterator

from wayfix import Imu, Odometry
from wayfix.library import Driver, DriverSettings, WheelDecoder, WheelSettings, listen, obstacle_on

log = logging.getLogger("wayfix.wheels")


class Settings(WheelSettings, DriverSettings):
    pass


class Operator(Driver):
    outputs = {"odometry": Odometry, "imu": Imu}
    settings: Settings

    def setup(self) -> None:
        self.decoder = WheelDecoder(self.settings, turn_by_gyro=not self.is_wired("imu"))

    def device(self) -> str:
        return f"the wheels on {self.settings.port}"

    def obstacle(self) -> str | None:
        return obstacle_on(self.settings)

    def read(self) -> Iterator[tuple[str, Odometry | Imu]]:
        for line in listen(self.settings, 0.9 * self.settings.timeout):
            try:
                pose = self.decoder.decode(line, time.monotonic())
            except ValueError as error:
                log.warning("A damaged line from the wheels is skipped: %r: %s.", line[:40], error)
                continue
            if pose is None:
                continue
            stamp = time.time_ns()
            if self.decoder.gyro is not None:
                yield "imu", Imu(stamp, self.decoder.gyro)
            # Ticks are counted from this process's start, and poses from the base's.
            yield "odometry", Odometry(stamp, pose, epoch=self.restarts * self.decoder.counts_ticks)


if __name__ == "__main__":
    Operator.run()

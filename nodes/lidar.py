"""A Hokuyo (SCIP 2.0) or an RPLIDAR on a serial port."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from wayfix import Scan
from wayfix.library import Driver, DriverSettings, open_port, rplidar_scans, scip_scans, why_not


class Settings(DriverSettings):
    protocol: Literal["scip", "rplidar"] = "scip"
    """`scip` is Hokuyo's."""
    port: str = "/dev/ttyACM0"
    """A name under /dev/serial/by-id survives replugging."""
    baud: int = Field(115200, gt=0)
    """An RPLIDAR A1 or A2 takes 115200, an A3 or S1 256000."""
    sensor: str = "lidar"
    """Its name under `mounts` in robot.yaml."""


class Operator(Driver):
    outputs = {"scan": Scan}
    settings: Settings

    def setup(self) -> None:
        self.robot.mount(self.settings.sensor)

    def device(self) -> str:
        return f"the laser on {self.settings.port}"

    def obstacle(self) -> str | None:
        return why_not(self.settings.port)

    def read(self) -> Iterator[tuple[str, Scan]]:
        settings, scans = self.settings, scip_scans if self.settings.protocol == "scip" else rplidar_scans
        with open_port(settings.port, settings.baud, 0.9 * settings.timeout) as port:
            yield from (("scan", scan) for scan in scans(port, settings.sensor))


if __name__ == "__main__":
    Operator.run()

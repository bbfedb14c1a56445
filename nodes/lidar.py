"""A Hokuyo, RPLIDAR, LDROBOT, YDLIDAR or SICK TiM laser, on a serial port or Ethernet."""

import logging
from collections.abc import Iterator

from wayfix import Scan
from wayfix.library import Driver, DriverSettings, LaserSettings, laser_scans, why_not

log = logging.getLogger("wayfix.lidar")


class Settings(LaserSettings, DriverSettings):
    pass


class Operator(Driver):
    outputs = {"scan": Scan}
    settings: Settings

    def setup(self) -> None:
        self.robot.mount(self.settings.sensor)
        if self.settings.protocol == "rplidar" and "zero" not in self.settings.model_fields_set:
            log.warning(
                "The RPLIDAR's own zero is used, and Slamtec's ROS driver has the opposite one. For a mount from "
                "a URDF set `zero: reversed`; to keep this one and end this warning, set `zero: device`."
            )

    def device(self) -> str:
        return f"the laser on {self.settings.port}"

    def obstacle(self) -> str | None:
        return why_not(self.settings.port)

    def read(self) -> Iterator[tuple[str, Scan] | None]:
        return (("scan", scan) if scan else None for scan in laser_scans(self.settings, 0.9 * self.settings.timeout))


if __name__ == "__main__":
    Operator.run()

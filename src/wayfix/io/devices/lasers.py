"""Any of the lasers, from its settings."""

import dataclasses
import math
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from wayfix.core.errors import DeviceError
from wayfix.core.messages import Scan
from wayfix.core.settings import Settings
from wayfix.io.devices.ldrobot import ldrobot_scans
from wayfix.io.devices.port import TCP, open_port
from wayfix.io.devices.probe import LASERS, ON_ETHERNET, Answer, bauds_of, identify
from wayfix.io.devices.rplidar import rplidar_scans
from wayfix.io.devices.scip import scip_scans
from wayfix.io.devices.sick import sick_scans
from wayfix.io.devices.sweeps import SPIN_UP
from wayfix.io.devices.ydlidar import ydlidar_scans

READERS = {"scip": scip_scans, "ldrobot": ldrobot_scans, "ydlidar": ydlidar_scans}


class LaserSettings(Settings):
    protocol: Literal["scip", "rplidar", "ldrobot", "ydlidar", "sick"] = "scip"
    """`scip` is Hokuyo's. `wayfix check` says which one answers."""
    port: str = "/dev/ttyACM0"
    """A serial port, or `tcp://HOST:PORT`. A name under /dev/serial/by-id survives replugging."""
    baud: int | None = Field(None, gt=0)
    """Without it, the protocol's usual rates are tried."""
    mode: Literal["standard", "express", "dense"] = "standard"
    """Of an RPLIDAR. `express` (A series) and `dense` (C and S series) give more samples."""
    zero: Literal["device", "reversed"] = "device"
    """Where the mount's x axis points: along the device's own zero, or against it, as in Slamtec's ROS driver."""
    sensor: str = "lidar"
    """Its name under `mounts` in robot.yaml."""

    @field_validator("port")
    @classmethod
    def _is_a_port(cls, port: str) -> str:
        if "://" in port and not (port.startswith(TCP) and urlsplit(port).hostname and urlsplit(port).port):
            raise ValueError("expected a device file or tcp://HOST:PORT (Hokuyo's port is 10940, and SICK's 2112)")
        return port


def laser_scans(settings: LaserSettings, timeout: float) -> Iterator[Scan | None]:
    """None is a sign of life."""
    turn = math.pi * (settings.zero == "reversed")
    with closing(_scans(settings, timeout)) as scans:
        for scan in scans:
            yield scan and dataclasses.replace(scan, angle_min=scan.angle_min + turn)


def _scans(settings: LaserSettings, timeout: float) -> Generator[Scan | None, None, None]:
    protocol = LASERS[settings.protocol]
    bauds = [settings.baud] if settings.baud else bauds_of([protocol]) or [115200]
    connect = partial(open_port, settings.port, bauds[0], timeout)
    if settings.protocol == "sick":
        yield from sick_scans(connect, settings.sensor)
        return
    with connect() as port:
        has_choice = len(bauds) > 1 or settings.protocol == "ydlidar"  # whose motor may need either level of DTR
        if has_choice and not settings.port.startswith(TCP):
            if not (answer := identify(port, [protocol], bauds, SPIN_UP)):
                raise DeviceError(f"nothing answers in `{settings.protocol}` at {' or '.join(map(str, bauds))} baud")
            if answer.protocol != settings.protocol:
                raise DeviceError(f"it speaks `{answer.protocol}`, not `{settings.protocol}`")
            yield None
        if settings.protocol == "rplidar":
            yield from rplidar_scans(port, settings.sensor, settings.mode)
        else:
            yield from READERS[settings.protocol](port, settings.sensor)


def identify_laser(path: str, baud: int | None) -> Answer | None:
    """Asks in every laser's protocol. On Ethernet the rate is 0."""
    if path.startswith(TCP):
        for protocol in ON_ETHERNET:
            with open_port(path, 115200, 1.0) as port:
                if answer := identify(port, [protocol], [115200], 0.7):
                    return answer._replace(baud=0)
        return None
    bauds = bauds_of(LASERS.values(), baud)
    with open_port(path, bauds[0], 1.0) as port:
        return identify(port, [protocol for protocol in LASERS.values() if protocol.bauds], bauds, SPIN_UP)

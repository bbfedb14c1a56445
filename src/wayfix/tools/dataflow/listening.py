"""What `wayfix check` hears on a driver's port, against what the driver expects there."""

import logging
from pathlib import Path

from wayfix.core.errors import DeviceError
from wayfix.core.messages import BeaconReading, GnssFix, Odometry
from wayfix.io.devices.lasers import identify_laser
from wayfix.io.devices.lines import LineSettings
from wayfix.io.devices.probe import LASERS, Answer, identify_talker
from wayfix.runtime.drivers.driver import Driver

log = logging.getLogger(__name__)

TALKERS = {Odometry: "wheels", GnssFix: "nmea", BeaconReading: "beacons"}


def listen_to(name: str, driver: Driver) -> str:
    """A verdict, with a warning unless all is well. It goes by the settings, so it suits old scripts too."""
    settings = driver.settings
    port, baud, protocol = (getattr(settings, key, None) for key in ("port", "baud", "protocol"))
    talker = next((TALKERS[kind] for kind in driver.outputs.values() if kind in TALKERS), None)
    try:
        if protocol in LASERS and isinstance(port, str):
            answer = identify_laser(port, baud)
        elif talker and isinstance(settings, LineSettings) and not Path(settings.port).is_file():
            protocol, answer = talker, identify_talker(settings, settings.timeout)
        else:
            return f"found {driver.device()}"
    except (DeviceError, OSError) as error:
        log.warning(f"{name} cannot listen to {driver.device()}: {getattr(error, 'strerror', None) or error}.")
        return f"will wait for {driver.device()}"
    if not answer:
        log.warning(f"{name} will wait for {driver.device()}: nothing known answers. Check its power and cable.")
        return f"will wait for {driver.device()}"
    heard = f"`{answer.protocol}` answers on {port}" + (f" at {answer.baud} baud" if answer.baud else "")
    if remedy := _remedy(answer, str(protocol), baud):
        log.warning(f"{name}: {heard}. {remedy}")
    return heard


def _remedy(answer: Answer, protocol: str, baud: int | None) -> str | None:
    """A laser with no `baud` tries its protocol's rates, and a microcontroller may have only comments to send."""
    is_laser, changes = answer.protocol in LASERS, []
    if is_laser and protocol in LASERS:
        changes += [f"`protocol: {answer.protocol}`"] * (answer.protocol != protocol)
    elif answer.protocol != protocol and not (answer.protocol == "comments" and protocol in ("wheels", "beacons")):
        return "That is another device: correct `port`."
    tried = LASERS[answer.protocol].bauds if is_laser and not baud else (baud,)
    changes += [f"`baud: {answer.baud}`"] * (answer.baud not in (0, *tried))
    return f"Set {' and '.join(changes)}." if changes else None

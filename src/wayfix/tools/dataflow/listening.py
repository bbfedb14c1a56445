"""For `wayfix check`: comparing the device that answers on a driver's port with the one that the driver expects."""

import logging
from pathlib import Path

from wayfix.core.errors import DeviceError
from wayfix.core.messages import BeaconReading, GnssFix, Odometry
from wayfix.io.devices.lasers import identify_laser
from wayfix.io.devices.lines import LineSettings
from wayfix.io.devices.probe import LASERS, Answer, identify_talker
from wayfix.runtime.drivers.driver import Driver

log = logging.getLogger(__name__)

# The protocol of a device that sends lines of text, by the kind of message that its driver gives.
LINE_PROTOCOLS = {Odometry: "wheels", GnssFix: "nmea", BeaconReading: "beacons"}
MICROCONTROLLER_PROTOCOLS = ("wheels", "beacons")  # with nothing to report, their devices send only comment lines


def listen_to(name: str, driver: Driver) -> str:
    """Listen on a driver's port, and return a verdict. Warns if nothing answers, or if the settings do not fit.

    It goes by the driver's settings and outputs, not by its class, so it also suits the scripts of earlier releases.
    """
    settings = driver.settings
    port = getattr(settings, "port", None)
    baud = getattr(settings, "baud", None)
    protocol = getattr(settings, "protocol", None)
    line_protocol = _line_protocol_of(driver)
    try:
        if protocol in LASERS and isinstance(port, str):
            answer = identify_laser(port, baud)
        elif line_protocol and isinstance(settings, LineSettings) and not Path(settings.port).is_file():
            protocol = line_protocol
            answer = identify_talker(settings, settings.timeout)
        else:
            return f"found {driver.device()}"
    except (DeviceError, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        log.warning(f"{name} cannot listen to {driver.device()}: {cause}.")
        return f"will wait for {driver.device()}"

    if not answer:
        log.warning(f"{name} will wait for {driver.device()}: nothing known answers. Check its power and cable.")
        return f"will wait for {driver.device()}"
    verdict = f"`{answer.protocol}` answers on {port}"
    if answer.baud:
        verdict += f" at {answer.baud} baud"
    if remedy := _remedy(answer, str(protocol), baud):
        log.warning(f"{name}: {verdict}. {remedy}")
    return verdict


def _line_protocol_of(driver: Driver) -> str | None:
    for kind in driver.outputs.values():
        if kind in LINE_PROTOCOLS:
            return LINE_PROTOCOLS[kind]
    return None


def _remedy(answer: Answer, protocol: str, baud: int | None) -> str | None:
    """Return how to change a driver's settings to suit the device that answered, or None if they do."""
    changes = []
    if not _speaks(answer, protocol):
        is_another_laser = answer.protocol in LASERS and protocol in LASERS
        if not is_another_laser:
            return "That is another device: correct `port`."
        changes.append(f"`protocol: {answer.protocol}`")
    if not _tries_baud(answer, baud):
        changes.append(f"`baud: {answer.baud}`")
    return f"Set {' and '.join(changes)}." if changes else None


def _speaks(answer: Answer, protocol: str) -> bool:
    """Return whether the device that answered may be one of this protocol."""
    if answer.protocol == "comments" and protocol in MICROCONTROLLER_PROTOCOLS:
        return True
    return answer.protocol == protocol


def _tries_baud(answer: Answer, baud: int | None) -> bool:
    """Return whether a driver with this `baud` will try the rate at which the device answered."""
    if answer.baud == 0:  # a device on the network has none
        return True
    if answer.protocol in LASERS and not baud:
        return answer.baud in LASERS[answer.protocol].bauds
    return answer.baud == baud

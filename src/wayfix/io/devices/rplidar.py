"""Slamtec RPLIDARs, by their interface protocol."""

import contextlib
import struct
import time
from collections.abc import Iterator
from functools import reduce
from operator import xor

from wayfix.core.errors import DeviceError
from wayfix.core.messages import Scan
from wayfix.io.devices.port import Port
from wayfix.io.devices.rplidar_samples import DenseParser, ExpressParser, SweepParser, UltraDenseParser
from wayfix.io.devices.sweeps import SPIN_UP, Spinner

STOP = 0x25
RESET = 0x40
SCAN = 0x20
EXPRESS_SCAN = 0x82
GET_HEALTH = 0x52
GET_CONF = 0x84
SET_MOTOR_PWM = 0xF0
# What GET_CONF is asked for.
MODE_COUNT = 0x70
MODE_ANSWER = 0x75
ANSWER = bytes.fromhex("a55a")
HEALTH_DESCRIPTOR = bytes.fromhex("a55a0300000006")
DENSE: dict[int, type[Spinner]] = {0x85: DenseParser, 0x86: UltraDenseParser}  # by the answer's type
PARSERS = DENSE | {0x81: SweepParser, 0x82: ExpressParser}
MOTOR_PWM = 660  # of 1023: 10 turns a second on an A2 or A3


def request(command: int, payload: bytes = b"") -> bytes:
    if not payload:
        return bytes([0xA5, command])
    packet = bytes([0xA5, command, len(payload)]) + payload
    return packet + bytes([reduce(xor, packet)])


def rplidar_scans(port: Port, sensor: str, mode: str = "standard") -> Iterator[Scan]:
    """`mode` is standard, express or dense. Angles are from the device's own zero."""
    _check_health(port)
    working_mode = _dense_mode(port) if mode == "dense" else 0
    _spin(port, MOTOR_PWM)
    try:
        port.write(request(SCAN) if mode == "standard" else request(EXPRESS_SCAN, struct.pack("<B4x", working_mode)))
        port.read_until(ANSWER, 4096, SPIN_UP)
        if (kind := port.read_exactly(5)[4]) not in PARSERS:
            raise DeviceError(f"it answers in the unknown form {kind:#x}; try `mode: standard`")
        yield from PARSERS[kind]().scans(port, sensor, 0.05, 40.0)
    finally:
        with contextlib.suppress(OSError):
            port.write(request(STOP))
            _spin(port, 0)


def _check_health(port: Port) -> None:
    port.write(request(STOP))
    time.sleep(0.01)
    port.write(request(GET_HEALTH))
    port.read_until(HEALTH_DESCRIPTOR, 65536)
    status, code = struct.unpack("<BH", port.read_exactly(3))
    if status == 2:
        port.write(request(RESET))
        raise DeviceError(f"it is in protection stop with the error {code}, and has been reset")


def _dense_mode(port: Port) -> int:
    """Each model numbers its modes in its own way, and old firmware cannot be asked."""
    with contextlib.suppress(DeviceError):
        for mode in range(min(_ask(port, struct.pack("<I", MODE_COUNT)), 16)):
            if _ask(port, struct.pack("<IH", MODE_ANSWER, mode)) in DENSE:
                return mode
    raise DeviceError("it has no dense mode; use `mode: express`")


def _ask(port: Port, question: bytes) -> int:
    port.write(request(GET_CONF, question))
    port.read_until(ANSWER, 4096)
    return int.from_bytes(port.read_exactly(port.read_exactly(5)[0])[4:], "little")


def _spin(port: Port, pwm: int) -> None:
    port.set_dtr(not pwm)  # an A1's motor runs while it is low
    port.write(request(SET_MOTOR_PWM, struct.pack("<H", pwm)))

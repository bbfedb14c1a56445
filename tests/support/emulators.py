"""Devices on pseudo-terminals, written from their protocols, that follow one simulated robot in real time."""

import contextlib
import math
import os
import select
import struct
import threading
import time
import tty

import numpy as np

from wayfix.simulation.drive import follow_route


class World:
    """The robot stands at its start until `go` is called."""

    def __init__(self, scenario):
        self.floor, self.drive, self.began = scenario.floor(), follow_route(scenario), math.inf

    def go(self):
        self.began = time.time()

    def pose(self, at=None):
        return self.drive.at(max((at or time.time()) - self.began, 0.0))

    def ranges(self, bearings, ages):
        """From a laser 0.12 m ahead of the base, each beam so many seconds ago."""
        x, y, yaw = self.drive.at(np.maximum(time.time() - ages - self.began, 0.0)).T
        return self.floor.cast(x + 1j * y + 0.12 * np.exp(1j * yaw), np.exp(1j * (yaw + bearings)))


class Emulator:
    period = 0.1

    def __init__(self, link, world):
        self.link, self.world, self.streaming, self.heard = link, world, False, b""
        self.plug()

    def plug(self):
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        self.link.symlink_to(os.ttyname(self.slave))
        self.plugged, self.thread = True, threading.Thread(target=self.run, daemon=True)
        self.thread.start()

    def unplug(self):
        if self.plugged:
            self.plugged = self.streaming = False
            self.thread.join()
            self.link.unlink()
            os.close(self.master)
            os.close(self.slave)

    def write(self, data):
        with contextlib.suppress(BlockingIOError):
            os.write(self.master, data)

    def run(self):
        due = time.monotonic()
        while self.plugged:
            if select.select([self.master], [], [], max(due - time.monotonic(), 0))[0]:
                self.heard = self.answer(self.heard + os.read(self.master, 4096))
            if time.monotonic() >= due:
                due = max(due + self.period, time.monotonic())
                self.tell()

    def answer(self, heard):
        """Returns what is not yet a whole request."""
        return b""


def summed(text):
    return text + bytes([sum(text) % 64 + 48])


class Hokuyo(Emulator):
    def answer(self, heard):
        *commands, rest = heard.split(b"\n")
        for command in filter(None, commands):
            lines = [b"0Ee" if command == b"SCIP2.0" else b"00P"]
            if command == b"PP":  # the example in the specification
                lines += b"DMIN:20;4 DMAX:5600;_ ARES:1024;\\ AMIN:44;7 AMAX:725;o AFRT:384;6 SCAN:600;e".split()
            self.write(b"\n".join([command, *lines]) + b"\n\n")
            self.streaming = command == b"MD0044072501000" or (self.streaming and command != b"QT")
        return rest

    def tell(self):
        if self.streaming:
            steps = np.arange(44, 726)
            ranges = self.world.ranges((steps - 384) * math.tau / 1024, 0.1 - (steps - 44) / 10240)
            values = np.where(ranges < 5.6, 1000 * ranges, 0).astype(int)
            data = bytes(48 + (value >> shift & 63) for value in values for shift in (12, 6, 0))
            blocks = [summed(data[at : at + 64]) for at in range(0, len(data), 64)]
            self.write(b"\n".join([b"MD0044072501000", b"99b", summed(b"0000"), *blocks]) + b"\n\n")


class Rplidar(Emulator):
    health, pwm = b"\0\0\0", 0

    def answer(self, heard):
        while len(heard) >= 2 and len(heard) >= (size := 6 if heard[1] == 0xF0 else 2):
            command, payload, heard = heard[1], heard[3:5], heard[size:]
            self.pwm = int.from_bytes(payload, "little") if command == 0xF0 else self.pwm
            self.streaming = command == 0x20 or (self.streaming and command != 0x25)
            self.write(
                {0x52: b"\xa5\x5a\x03\0\0\0\x06" + self.health, 0x20: b"\xa5\x5a\x05\0\0\x40\x81"}.get(command, b"")
            )
        return heard

    def tell(self):
        if self.streaming and self.pwm:
            degrees = np.arange(400) * 0.9 + 0.3
            ranges = self.world.ranges(-np.radians(degrees), np.zeros(400))
            samples = enumerate(zip(degrees, np.where(ranges < 12, ranges, 0), strict=True))
            self.write(
                b"".join(
                    struct.pack("<BHH", 60 | (2 if i else 1), int(64 * a) << 1 | 1, int(4000 * r))
                    for i, (a, r) in samples
                )
            )


class Wheels(Emulator):
    """1,000 ticks a metre, 0.4 m apart, on 16-bit counters that are about to wrap."""

    period, last, travelled = 0.025, None, 0.0

    def tell(self):
        pose = self.world.pose()
        self.travelled += 0 if self.last is None else math.dist(pose[:2], self.last[:2])
        self.last = pose
        left, right = (round(65000 + 1010 * (self.travelled + side * 0.2 * pose[2])) % 65536 for side in (-1, 1))
        self.write(b"T %d %d\r\n" % (left, right))

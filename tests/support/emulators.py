"""Devices on pseudo-terminals or loopback, written from their protocols, following a simulated robot live."""

import contextlib
import fcntl
import math
import os
import select
import socket
import struct
import threading
import time
import tty

import numpy as np

from wayfix.simulation.drive import follow_route

TCGETS2 = 0x802C542A  # Linux's way to read a terminal's rate, whatever it is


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
    """On the pseudo-terminal `link`, or with none on a TCP port of loopback. Options override class attributes."""

    period = 0.1
    baud = None  # at another rate than this, it hears nothing and is heard as noise
    spin_up = 0.0  # seconds from its start to its first sample
    damage = 0.0  # the share of its samples' bytes that are corrupted

    def __init__(self, link, world, **options):
        self.link, self.world, self.heard, self.rng = link, world, b"", np.random.default_rng(0)
        self.streaming, self.number, self.received = False, 0, b""
        vars(self).update(options)
        self.plug()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()

    @property
    def port(self):
        return str(self.link or f"tcp://127.0.0.1:{self.number}")

    def plug(self):
        if self.link:
            self.master, self.slave = os.openpty()
            tty.setraw(self.slave)
            os.set_blocking(self.master, False)
            self.link.symlink_to(os.ttyname(self.slave))
        else:
            self.master, self.server = None, socket.create_server(("127.0.0.1", self.number))
            self.number = self.server.getsockname()[1]
        self.power_on()
        self.plugged, self.thread = True, threading.Thread(target=self.run, daemon=True)
        self.thread.start()

    def unplug(self):
        if self.plugged:
            self.plugged = False
            self.thread.join()
            self.hang_up()
            if self.link:
                self.link.unlink()
                os.close(self.slave)
            else:
                self.server.close()

    def hang_up(self):
        if self.master is not None:
            os.close(self.master)
        self.master, self.streaming = None, False

    def is_understood(self):
        if not (self.baud and self.link):
            return True
        return struct.unpack("40xI", fcntl.ioctl(self.slave, TCGETS2, bytes(44)))[0] == self.baud

    def write(self, data):
        with contextlib.suppress(OSError, TypeError):
            os.write(self.master, data if self.is_understood() else self.rng.bytes(len(data)))

    def start(self):
        self.streaming, self.spinning_at, self.sent = True, time.time() + self.spin_up, 0

    def is_measuring(self):
        return self.streaming and time.time() >= self.spinning_at

    def stream(self, packet):
        """The first one is heard from its middle on."""
        data = np.frombuffer(packet[0 if self.sent else len(packet) // 2 :], np.uint8)
        self.write((data ^ (self.rng.random(len(data)) < self.damage) * np.uint8(0x55)).tobytes())
        self.sent += 1

    def run(self):
        due = time.monotonic()
        while self.plugged:
            if select.select([self.master or self.server], [], [], max(due - time.monotonic(), 0))[0]:
                self.listen()
            if time.monotonic() >= due:
                due = max(due + self.period, time.monotonic())
                self.tell()

    def listen(self):
        if self.master is None:
            self.master = self.server.accept()[0].detach()
            return os.set_blocking(self.master, False)
        try:
            data = os.read(self.master, 4096)
        except ConnectionError:
            data = b""
        self.received += data
        if data and self.is_understood():
            self.heard = self.answer(self.heard + data)
        return None if data else self.hang_up()

    def power_on(self):
        pass

    def answer(self, heard):
        """Returns what is not yet a whole request."""
        return b""


def summed(text):
    return text + bytes([sum(text) % 64 + 48])


class Hokuyo(Emulator):
    """A URG-04LX, whose parameters are the example in the SCIP 2.0 specification."""

    parameters = b"DMIN:20;4 DMAX:5600;_ ARES:1024;\\ AMIN:44;7 AMAX:725;o AFRT:384;6 SCAN:600;e".split()

    def answer(self, heard):
        *commands, rest = heard.split(b"\n")
        for command in filter(None, commands):
            known = command[:2] in (b"QT", b"PP", b"MD")
            self.write(b"\n".join([command, b"00P" if known else b"0Ee", *self.parameters * (command == b"PP")]))
            self.write(b"\n\n")
            self.streaming &= command != b"QT"
            if command.startswith(b"MD"):
                self.request = command
                self.start()
        return rest

    def tell(self):
        if self.is_measuring():
            _, far, turn, *_, front, _ = (int(line[5:-2]) for line in self.parameters)
            steps = np.arange(int(self.request[2:6]), int(self.request[6:10]) + 1)
            ranges = self.world.ranges((steps - front) * math.tau / turn, self.period * (1 - (steps - steps[0]) / turn))
            values = np.where(ranges < far / 1000, 1000 * ranges, 0).astype(int)
            data = bytes(48 + (value >> shift & 63) for value in values for shift in (12, 6, 0))
            blocks = [summed(data[at : at + 64]) for at in range(0, len(data), 64)]
            self.stream(b"\n".join([self.request, b"99b", summed(b"0000"), *blocks]) + b"\n\n")


class HokuyoUst(Hokuyo):
    period = 0.025
    parameters = [
        line + b";" + summed(line)[-1:]
        for line in b"DMIN:20 DMAX:30000 ARES:1440 AMIN:0 AMAX:1080 AFRT:540 SCAN:2400".split()
    ]


class Wheels(Emulator):
    """1,000 ticks a metre, 0.4 m apart, on 16-bit counters that are about to wrap."""

    period, last, travelled, gyro = 0.025, None, 0.0, b""

    def tell(self):
        pose = self.world.pose()
        self.travelled += 0 if self.last is None else math.dist(pose[:2], self.last[:2])
        self.last = pose
        left, right = (round(65000 + 1010 * (self.travelled + side * 0.2 * pose[2])) % 65536 for side in (-1, 1))
        self.write(b"T %d %d%b\r\n" % (left, right, self.gyro))

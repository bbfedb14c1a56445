"""More lasers, which encode as their makers' documents and SDKs lay down. Nothing here comes from our parsers."""

import struct
import time
from functools import cache, reduce
from operator import xor

import numpy as np

from support.emulators import Emulator


@cache
def at_rest(world):
    """The range at each 64th of a degree, as casting for every packet takes half a core."""
    return world.ranges(-np.radians(np.arange(64 * 360) / 64), np.zeros(64 * 360))


class Turning(Emulator):
    """Ten clockwise turns a second, sent as they are measured, `count` samples to a packet."""

    period, per_turn, count = 0.01, 400, 1

    def plug(self):
        at_rest(self.world)  # which compiles a kernel, for longer than a laser may be silent
        super().plug()

    def tell(self):
        for _ in range(int(self.samples_taken() / self.count) - self.sent if self.is_measuring() else 0):
            self.stream(self.packet(self.sent))

    def samples_taken(self):
        return (time.time() - self.spinning_at) * 10 * self.per_turn

    def packet(self, number):
        return self.encode((number * self.count + np.arange(self.count)) * 360 / self.per_turn % 360)

    def millimetres(self, degrees, most=12):
        if self.world.began == np.inf:
            ranges = at_rest(self.world)[np.rint(64 * degrees).astype(int) % (64 * 360)]
        else:
            ranges = self.world.ranges(-np.radians(degrees), np.zeros(len(degrees)))
        return np.where(ranges < most, 1000 * ranges, 0)


class Ld19(Turning):
    baud, per_turn, count = 230400, 450, 12

    def power_on(self):
        self.start()

    def encode(self, degrees):
        points = b"".join(struct.pack("<HB", round(mm), 200) for mm in self.millimetres(degrees))
        first, last = (round(100 * degrees[i]) for i in (0, -1))
        packet, crc = struct.pack("<BBHH36sHH", 0x54, 0x2C, 3600, first, points, last, self.sent * 3 % 30000), 0
        for bit in np.unpackbits(np.frombuffer(packet + b"\0", np.uint8)).tolist():  # long division
            crc = (crc << 1 | bit) ^ (0x14D if crc & 0x80 else 0)
        return packet + bytes([crc])


class YdlidarX4(Turning):
    """Each turn opens with a packet of one sample. The beam leaves the optics at an angle that depends on range."""

    baud, per_turn, count = 128000, 481, 40

    def answer(self, heard):
        if b"\xa5\x65" in heard:
            self.streaming = False
        if b"\xa5\x60" in heard:
            self.write(bytes.fromhex("a55a0500004081"))
            self.start()
        return b""

    def samples_taken(self):
        return super().samples_taken() * 13 * 40 / 481

    def packet(self, number):
        part = number % 13
        degrees = (np.arange(40) + 40 * part - 39 if part else np.zeros(1)) * 360 / 481
        mm = before = np.full(len(degrees), 2000.0)
        for _ in range(5):
            turn = np.degrees(np.arctan(21.8 * (155.3 - mm) / (155.3 * np.maximum(mm, 1))))
            before, mm = mm, self.millimetres(degrees + turn * (mm > 0), 10)
        samples = np.where(abs(mm - before) < 5, 4 * mm, 0).astype(int).tolist()
        angles = [round(64 * degrees[i]) << 1 | 1 for i in (0, -1)]
        head = [0x55AA, len(samples) << 8 | (0 if part else 100 << 1 | 1), *angles]
        return struct.pack(f"<{5 + len(samples)}H", *head, reduce(xor, head + samples), *samples)


class YdlidarX2(YdlidarX4):
    """It has no receiving line."""

    baud = 115200

    def power_on(self):
        self.start()

    def answer(self, heard):
        return b""


class Rplidar(Turning):
    """`modes` are the answer types of its scan modes, by their numbers. Its motor needs a PWM."""

    baud, modes, health, pwm = 115200, (0x81, 0x82), b"\0\0\0", 0
    FORMS = {0x81: (5, 20, 400), 0x82: (84, 32, 800), 0x85: (84, 40, 1600), 0x86: (170, 64, 1600)}

    def answer(self, heard):
        while len(heard := heard[heard.find(b"\xa5") :] if b"\xa5" in heard else b"") >= 2:
            size = 2 if heard[1] < 0x80 else 4 + heard[2] if heard[2:] else 3
            if len(heard) < size:
                break
            packet, heard = heard[:size], heard[size:]
            if size == 2 or not reduce(xor, packet):
                self.obey(packet[1], packet[3:-1])
        return heard

    def reply(self, kind, data=b"", size=None):
        self.write(b"\xa5\x5a" + struct.pack("<IB", size | 1 << 30 if size else len(data), kind) + data)

    def obey(self, command, payload):
        if command == 0x25:
            self.streaming = False
        elif command == 0x52:
            self.reply(0x06, self.health)
        elif command == 0xF0:
            self.pwm = int.from_bytes(payload, "little")
        elif command == 0x84:
            value = struct.pack("<H", len(self.modes)) if payload[0] == 0x70 else bytes([self.modes[payload[4]]])
            self.reply(0x20, payload[:4] + value)
        elif command in (0x20, 0x82) and self.pwm:
            self.form = 0x81 if command == 0x20 else self.modes[payload[0]] if payload[0] else 0x82
            size, self.count, self.per_turn = self.FORMS[self.form]
            self.reply(self.form, size=size)
            self.start()

    def encode(self, degrees):
        if self.form == 0x81:
            samples = zip(degrees, self.millimetres(degrees), strict=True)
            return b"".join(struct.pack("<BHH", 62 - (a == 0), int(64 * a) << 1 | 1, int(4 * mm)) for a, mm in samples)
        body = struct.pack("<H", round(64 * degrees[0]) | (self.sent == 0) << 15)
        if self.form == 0x82:  # each sample has an angle of its own to take off, in eighths of a degree
            offsets = 40 + np.arange(32) % 23
            words = (self.millimetres(degrees - offsets / 8).astype(int) << 2 | offsets >> 4).reshape(16, 2)
            nibbles = offsets[::2] & 15 | (offsets[1::2] & 15) << 4
            body += b"".join(struct.pack("<HHB", *pair, both) for pair, both in zip(words, nibbles, strict=True))
        elif self.form == 0x85:
            body += self.millimetres(degrees).astype("<u2").tobytes()
        else:
            words = np.reshape([scaled(int(mm)) for mm in self.millimetres(degrees, 30)], (32, 2))
            body = bytes(6) + body + b"".join(struct.pack("<HHB", *pair, 0xFF) for pair in words)
        check = reduce(xor, body)
        return bytes([0xA0 | check & 15, 0x50 | check >> 4]) + body


def scaled(mm):
    """An ultra-dense sample, with every bit of its quality set."""
    scale, base = max((scale, base) for scale, base in enumerate((0, 2046, 8187, 24567)) if base <= mm)
    return 0xFFFF << 12 + scale & 0xFFFF | (mm - base) // (2 + scale) << 2 | scale


class Tim(Emulator):
    """A TiM561 in CoLa A or, with `binary`, CoLa B. It ignores the other dialect."""

    period, binary = 1 / 15, False
    name = b"TiM561"
    ahead = 90  # degrees

    def frame(self, command, fields):
        if not self.binary:
            words = [v if code[-1] == "s" else b"%X" % (v % 2**32) for code, v in fields]
            return b"\x02" + b" ".join([command, *words]) + b"\x03"
        body = command + b" " + b"".join(struct.pack(">" + code, value) for code, value in fields)
        return b"\x02\x02\x02\x02" + len(body).to_bytes(4) + body + bytes([reduce(xor, body)])

    def answer(self, heard):
        if b"sRN DeviceIdent" in heard and heard.startswith(b"\x02\x02") == self.binary:
            self.write(self.frame(b"sRA DeviceIdent", [("H", 6), ("6s", self.name), ("H", 5), ("5s", b"V3.10")]))
        for on in (0, 1):
            if self.frame(b"sEN LMDscandata", [("B", on)]) in heard:
                self.write(self.frame(b"sEA LMDscandata", [("B", on)]))
                self.start()
                self.streaming = bool(on)
        return b""

    def packet(self, number):
        degrees = -45 + np.arange(811) * 0.3333
        ranges = self.world.ranges(np.radians(degrees - 90), np.zeros(811))
        status = [1, 1, 0x107375C, 0, 0, number, number, 66_000 * number, 66_000 * number + 900, 0, 0, 1, 0, 0]
        fields = list(zip("HHIBBHHIIBBBBHIIHH", [*status, 1500, 162, 0, 2], strict=True))
        for name, values in ((b"DIST1", np.where(ranges < 10, 1000 * ranges, 2)), (b"RSSI1", np.full(811, 0x302))):
            fields += [
                ("5s", name),
                ("I", 0x3F800000),
                ("I", 0),
                ("i", 10_000 * (self.ahead - 135)),
                ("H", 3333),
                ("H", 811),
            ]
            fields += [("H", int(value)) for value in values]
        return self.frame(b"sSN LMDscandata", fields + [("H", 0)] * 6)

    def tell(self):
        if self.is_measuring():
            self.stream(self.packet(self.sent))


class Tim240(Tim):
    """Its zero is ahead. After a request in the other dialect it is mute, until the next connection."""

    name = b"TiM240"
    ahead = 0
    binary = True
    is_mute = False

    def hang_up(self):
        self.is_mute = False
        super().hang_up()

    def answer(self, heard):
        self.is_mute |= heard.startswith(b"\x02\x02") != self.binary
        return b"" if self.is_mute else super().answer(heard)

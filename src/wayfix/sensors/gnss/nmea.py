"""NMEA 0183 from any talker, with binary data mixed in."""

import dataclasses
import datetime as dt
import math
import re
from functools import reduce
from operator import xor
from typing import Any

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, GnssFix

SENTENCE = re.compile(rb"\$([A-Z]{2}(?:GGA|RMC|ZDA|GST),[ -#%-)+-~]{0,200})\*([0-9A-Fa-f]{2})")
MEASURED = range(1, 6)  # qualities: 6 is dead reckoning, 7 typed in and 8 simulated
RTK_SIGMAS = {4: 0.02, 5: 0.4}  # m, at an HDOP of 1 or less, of a fixed and a float solution
FRESH = 3 * SECOND // 2  # for which a GST also rates the next fixes
DAY = 86_400 * SECOND
UNREADABLE = ValueError, TypeError, AttributeError, KeyError, IndexError
PATIENCE = 5  # RMC sentences with no GGA, after which the receiver is taken to send none


class NmeaDecoder:
    """Fixes come from GGA, which has the HDOP and the quality, their error from GST, and their date from RMC or ZDA."""

    def __init__(self, near: int = DAY // 2) -> None:
        """Until a sentence gives the date, a time of day is taken to lie nearest to the stamp `near`."""
        self.near = near
        self.dated = False
        self.damaged = 0
        self.without_gga = 0.0
        self._quality = 0
        self._error: tuple[int, Floats] | None = None  # the latest GST's stamp and covariance

    def decode(self, data: bytes) -> list[GnssFix]:
        from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

        fixes = []
        for match in SENTENCE.finditer(data):
            self.without_gga += {b"GGA": -math.inf, b"RMC": 1}.get(match[1][2:5], 0)
            try:
                if reduce(xor, match[1]) != int(match[2], 16):
                    raise ValueError("its checksum is wrong")
                fixes.append(self._take(NMEAReader.parse(match[0] + b"\r\n", validate=0)))
            except (NMEAMessageError, NMEAParseError, NMEATypeError, ArithmeticError, *UNREADABLE):
                self.damaged += 1
        return list(filter(None, fixes))

    def rated(self, fix: GnssFix, within: int = 0) -> GnssFix:
        """With the latest GST, if that is of about its time. Most receivers send it after the fix."""
        if not self._error or abs(fix.stamp - self._error[0]) > within:
            return fix
        sigma = math.sqrt(np.linalg.eigvalsh(self._error[1])[-1])
        return dataclasses.replace(fix, sigma=sigma, covariance=self._error[1].ravel())

    def _take(self, sentence: Any) -> GnssFix | None:
        kind = sentence.msgID
        if not isinstance(time := sentence.time, dt.time):
            return None
        of_day = (3600 * time.hour + 60 * time.minute + time.second) * SECOND + 1000 * time.microsecond
        if date := _date_of(sentence):
            self.near = (date - dt.date(1970, 1, 1)).days * DAY + of_day
            self.dated = True
        else:
            self.near = of_day + round((self.near - of_day) / DAY) * DAY
        if kind == "GST":
            self._error = None if (covariance := _covariance_of(sentence)) is None else (self.near, covariance)
            return None
        if kind == "GGA":
            if sentence.quality != self._quality and self._error and self._error[0] != self.near:
                self._error = None  # it was another kind of solution's
            self._quality = sentence.quality
            usable = sentence.quality in MEASURED
        else:
            active = kind == "RMC" and sentence.status == "A" and getattr(sentence, "posMode", "") not in tuple("EMNS")
            usable = active and self.without_gga > PATIENCE
        if not (usable and sentence.NS and sentence.EW and abs(sentence.lat) <= 90 and abs(sentence.lon) <= 180):
            return None
        height = sum(_number(sentence, name) for name in ("alt", "sep"))  # above the ellipsoid
        hdop = _number(sentence, "HDOP")
        sigma = RTK_SIGMAS.get(self._quality, 0.0) * max(hdop, 1.0)
        return self.rated(GnssFix(self.near, float(sentence.lat), float(sentence.lon), height, sigma, hdop), FRESH)


def _covariance_of(gst: Any) -> Floats | None:
    """Of east and north. Receivers fill in the ellipse, or the sigmas of latitude and longitude, or both."""
    major, minor, east, north = (_number(gst, f"std{name}") for name in ("Major", "Minor", "Long", "Lat"))
    if 0 < minor <= major < 1e6 and gst.orient != "":
        bearing = math.radians(_number(gst, "orient"))  # of the major axis, clockwise from north
        axes = np.array([[math.sin(bearing), math.cos(bearing)], [math.cos(bearing), -math.sin(bearing)]])
        return np.asarray(axes * [major**2, minor**2] @ axes.T)
    return np.diag([east**2, north**2]) if min(east, north) > 0 and max(east, north) < 1e6 else None


def _date_of(sentence: Any) -> dt.date | None:
    """A receiver with no fix yet gives the date that it was built with."""
    if sentence.msgID == "RMC" and sentence.status == "A" and isinstance(sentence.date, dt.date):
        return sentence.date
    if sentence.msgID == "ZDA" and sentence.year and 1990 < sentence.year < 2200:
        return dt.date(sentence.year, sentence.month, sentence.day)
    return None


def _number(sentence: Any, name: str) -> float:
    value = getattr(sentence, name, 0.0)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else 0.0

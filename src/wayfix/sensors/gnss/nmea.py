"""NMEA 0183 from any talker, with binary data mixed in."""

import datetime as dt
import math
import re
from functools import reduce
from operator import xor
from typing import Any

from wayfix.core.messages import SECOND, GnssFix

SENTENCE = re.compile(rb"\$([A-Z]{2}(?:GGA|RMC|ZDA),[ -#%-)+-~]{0,200})\*([0-9A-Fa-f]{2})")
MEASURED = range(1, 6)  # qualities: 6 is dead reckoning, 7 typed in and 8 simulated
DAY = 86_400 * SECOND
UNREADABLE = ValueError, TypeError, AttributeError, KeyError, IndexError
PATIENCE = 5  # RMC sentences with no GGA, after which the receiver is taken to send none


class NmeaDecoder:
    """Fixes come from GGA, which has the HDOP, and their date from RMC or ZDA."""

    def __init__(self, near: int = DAY // 2) -> None:
        """Until a sentence gives the date, a time of day is taken to lie nearest to the stamp `near`."""
        self.near, self.dated, self.damaged = near, False, 0
        self.without_gga = 0.0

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

    def _take(self, sentence: Any) -> GnssFix | None:
        kind = sentence.msgID
        if not isinstance(time := sentence.time, dt.time):
            return None
        of_day = (3600 * time.hour + 60 * time.minute + time.second) * SECOND + 1000 * time.microsecond
        if date := _date_of(sentence):
            self.near, self.dated = (date - dt.date(1970, 1, 1)).days * DAY + of_day, True
        else:
            self.near = of_day + round((self.near - of_day) / DAY) * DAY
        if kind == "GGA":
            usable = sentence.quality in MEASURED
        else:
            active = kind == "RMC" and sentence.status == "A" and getattr(sentence, "posMode", "") not in tuple("EMNS")
            usable = active and self.without_gga > PATIENCE
        if not (usable and sentence.NS and sentence.EW and abs(sentence.lat) <= 90 and abs(sentence.lon) <= 180):
            return None
        height = sum(_number(sentence, name) for name in ("alt", "sep"))  # above the ellipsoid
        return GnssFix(self.near, float(sentence.lat), float(sentence.lon), height, hdop=_number(sentence, "HDOP"))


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

"""A receiver's output, saved as it came."""

import logging
import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.core.files.text import read_lines
from wayfix.core.messages import GnssFix, Message
from wayfix.core.robot import Robot
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.sensors.gnss.nmea import PATIENCE, SENTENCE, NmeaDecoder

log = logging.getLogger(__name__)


def _lines(path: Path) -> Iterator[bytes]:
    return (line.encode(errors="replace") for _, line in read_lines(path) if "$" in line)


def is_nmea(path: Path) -> bool:
    head = (line.encode(errors="replace") for _, line in islice(read_lines(path), 300))
    try:
        return any(SENTENCE.search(line) and not line.startswith((b"NMEA", b"PARAM")) for line in head)
    except InputError:
        return False


def read_fixes(path: Path) -> Iterator[GnssFix]:
    """Stamped in UTC. A log with no date at all starts on 1 January 1970."""
    scout = NmeaDecoder()
    first_dated = None
    for line in _lines(path):
        scout.decode(line)
        first_dated = first_dated or (scout.near if scout.dated else None)
        if first_dated and abs(scout.without_gga) > PATIENCE:
            break
    decoder = NmeaDecoder(first_dated) if first_dated else NmeaDecoder()
    decoder.without_gga = PATIENCE if scout.without_gga > 0 else -math.inf
    held: list[GnssFix] = []  # until the next, as its GST may follow it
    for line in _lines(path):
        if fixes := decoder.decode(line):
            yield from held
        held = [decoder.rated(fix) for fix in fixes or held]
    yield from held
    if decoder.damaged:
        log.warning(f"{path}: {decoder.damaged} damaged sentences are skipped.")


class NmeaLog(Recording):
    def __init__(self, path: Path) -> None:
        self.path = path

    def robot(self) -> Robot:
        return Robot()

    def messages(self) -> Iterator[tuple[str, Message]]:
        return (("gnss", fix) for fix in read_fixes(self.path))

    def inventory(self) -> Survey:
        survey = super().survey()
        return survey if survey.streams else Survey([Stream("gnss", GnssFix, 0)], 0, 0)

    def survey(self) -> Survey:
        if not (survey := super().survey()).streams:
            raise InputError(self.path, "it holds no measured fix", "Record with a clear view of the sky.")
        return survey

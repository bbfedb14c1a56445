"""A folder of CSV tables: odometry, beacons' readings and sightings of landmarks; and a receiver's NMEA."""

import heapq
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import numpy as np

from wayfix.core import se2
from wayfix.core.errors import InputError
from wayfix.core.files.tables import Row, read_table
from wayfix.core.messages import BeaconReading, GnssFix, Message, Odometry, Sightings
from wayfix.core.robot import Robot
from wayfix.io.recordings.nmea_log import read_fixes
from wayfix.io.recordings.recording import Recording
from wayfix.sensors.gnss.nmea import DAY
from wayfix.sensors.landmarks.readings import impossibility

log = logging.getLogger(__name__)

FIXES = "gps.nmea"
MOST_NAMED = 5  # impossible lines of a table that are named one by one


def _odometry(row: Row) -> Odometry:
    return Odometry(row.stamp(), se2.pose(row.number("x"), row.number("y"), row.number("yaw")))


def _reading(*columns: str) -> Callable[[Row], BeaconReading]:
    return lambda row: BeaconReading(row.stamp(), row.text("beacon"), **{name: row.number(name) for name in columns})


def _sighting(row: Row) -> Sightings:
    bearing = row.number("bearing")
    if abs(bearing) > 6.3:
        raise row.mistake(f"a bearing of {bearing:g} is not in radians", "Give radians, positive to the left.")
    return Sightings(row.stamp(), (row.text("landmark"),), np.array([row.number("range")]), np.array([bearing]))


TABLES: dict[str, tuple[str, tuple[str, ...], Callable[[Row], Message]]] = {
    "odometry.csv": ("wheels", ("t", "x", "y", "yaw"), _odometry),
    "ranges.csv": ("beacons", ("t", "beacon", "range"), _reading("range")),
    "rssi.csv": ("beacons", ("t", "beacon", "rssi"), _reading("rssi")),
    "presence.csv": ("beacons", ("t", "beacon"), _reading()),
    "sightings.csv": ("sightings", ("t", "landmark", "range", "bearing"), _sighting),
}


def find_tables(folder: Path) -> dict[str, Path]:
    found = {path.name.lower().removesuffix(".gz").removesuffix(".bz2"): path for path in sorted(folder.iterdir())}
    return {name: found[name] for name in (*TABLES, FIXES) if name in found}


class CsvFolder(Recording):
    """Each table is sorted by time, as a spreadsheet may have sorted it otherwise."""

    def __init__(self, folder: Path) -> None:
        paths = find_tables(folder)
        self.tables: list[tuple[str, list[Message]]] = [
            (TABLES[name][0], sorted(_read(name, path), key=attrgetter("stamp")))
            for name, path in paths.items()
            if name in TABLES
        ]
        if FIXES in paths and (fixes := sorted(read_fixes(paths[FIXES]), key=attrgetter("stamp"))):
            stamps = [table[end].stamp for _, table in self.tables if table for end in (0, -1)]
            self.tables.append(("gnss", [*_on_the_clock(paths[FIXES], fixes, stamps)]))
        elif FIXES in paths:
            log.warning(f"{paths[FIXES]} holds no measured fix.")
        if not any(messages for _, messages in self.tables):
            raise InputError(folder, "its tables have no usable rows", "Check the files.")

    def robot(self) -> Robot:
        return Robot()

    def messages(self) -> Iterator[tuple[str, Message]]:
        def played(stream: str, messages: list[Message]) -> Iterator[tuple[str, Message]]:
            return ((stream, message) for message in (_joined(messages) if stream == "sightings" else messages))

        return heapq.merge(*(played(*table) for table in self.tables), key=lambda entry: entry[1].stamp)


def _read(name: str, path: Path) -> Iterator[Message]:
    (_, columns, parse), skipped = TABLES[name], 0
    for row in read_table(path, columns):
        try:
            message = parse(row)
        except InputError:
            if row.whole:
                raise
            log.warning(f"{path} is cut off in line {row.line}. Everything before that is used.")
            return
        if not (why := impossibility(message)):
            yield message
        elif (skipped := skipped + 1) <= MOST_NAMED:
            log.warning(f"{path}, line {row.line}: {why}. The line is skipped.")
    if skipped > MOST_NAMED:
        log.warning(f"{path}: {skipped} lines in all are impossible, and are skipped.")


def _on_the_clock(path: Path, fixes: list[GnssFix], stamps: list[int]) -> list[GnssFix]:
    """The tables may count from 1970 or from midnight, in UTC."""
    if not stamps:
        return fixes
    days = round((min(stamps) - fixes[0].stamp) / DAY) * DAY
    if fixes[0].stamp + days > max(stamps) or fixes[-1].stamp + days < min(stamps):
        raise InputError(path, "none of its times lies within the tables'", "Give their `t` in seconds of UTC.")
    return [replace(fix, stamp=fix.stamp + days) for fix in fixes]


def _joined(messages: list[Message]) -> Iterator[Sightings]:
    for stamp, group in groupby(messages, attrgetter("stamp")):
        rows = [(row.ids[0], row.ranges[0], row.bearings[0]) for row in group if isinstance(row, Sightings)]
        ids, ranges, bearings = zip(*rows, strict=True)
        yield Sightings(stamp, ids, np.array(ranges), np.array(bearings))

"""events.csv: what happened to the pose, to the sensors and to odometry, and what the localizers had to note."""

import logging
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from wayfix.core.files.tables import as_text
from wayfix.core.messages import Estimate, Notice, Odometry, People, Reset
from wayfix.core.numerals import format_stamp
from wayfix.estimation.odometry.choice import NO_MOTION_FOUND
from wayfix.io.results.folders import LiveFolder, ResultFolder, as_result_folder, csv_lines
from wayfix.io.results.journal import FLOOR, Journal, log_line
from wayfix.io.results.poses import floor_cell
from wayfix.io.results.rows import read_rows

log = logging.getLogger(__name__)

EVENTS = "events.csv"
ODOMETRY = "odometry"
PEOPLE = "people"
BLIND = "blind"  # in place of a source, while a camera with no wheels finds no motion


class Event(NamedTuple):
    t: float
    kind: str  # one of the journal's, "odometry", "people", or a localizer's name
    what: str
    why: str


class EventWriter:
    """On the robot the journal's events are also logged, and each new folder is told the odometry and people again."""

    def __init__(self, folder: Path | ResultFolder) -> None:
        self._folder = as_result_folder(folder)
        self._folder.add_table(EVENTS, csv_lines(Event._fields))
        self._journal = Journal()
        self._choice = "", ""  # the odometry's source and reason
        self._people = -1
        self._told: dict[str, Path] = {}

    def add_odometry(self, odometry: Odometry) -> None:
        self._journal.add_odometry(odometry)
        if (odometry.source, odometry.reason) != self._choice or self._has_moved_on(ODOMETRY):
            self._choice = odometry.source, odometry.reason
            self._write(odometry.stamp, ODOMETRY, *map(as_text, self._choice))
            self._told[ODOMETRY] = self._folder.path

    def add_people(self, people: People) -> None:
        if len(people.places) != self._people or self._has_moved_on(PEOPLE):
            self._people = len(people.places)
            places = " ".join(f"({x:.2f} {y:.2f})" for x, y in people.places)
            self._write(people.stamp, PEOPLE, self._people, places)
            self._told[PEOPLE] = self._folder.path

    def add_estimate(self, estimate: Estimate) -> None:
        self.add_notices(*self._journal.add_estimate(estimate))
        if estimate.note:
            self._write(estimate.stamp, as_text(estimate.source), as_text(estimate.note), "")

    def add_reset(self, reset: Reset) -> None:
        self.add_notices(*self._journal.add_reset(reset))

    def add_notices(self, *notices: Notice) -> None:
        if isinstance(self._folder, LiveFolder):  # The log comes first, as the disk may be full.
            for notice in notices:
                log.info(log_line(notice), extra={"is_event": True})
        for notice in notices:
            what = floor_cell(notice.what) if notice.kind == FLOOR else as_text(notice.what)
            self._write(notice.stamp, as_text(notice.kind), what, as_text(notice.why))

    def close(self) -> None:
        self.add_notices(*self._journal.flush())
        self._folder.close_tables(EVENTS)

    def _has_moved_on(self, kind: str) -> bool:
        return kind in self._told and self._told[kind] != self._folder.path

    def _write(self, stamp: int, *cells: object) -> None:
        self._folder.write({EVENTS: csv_lines([format_stamp(stamp), *cells])})


def read_events(path: Path, *, may_be_cut_off: bool = False) -> list[Event]:
    if not path.exists():
        return []
    return read_rows(path, lambda t, *words: Event(float(t), *words), may_be_cut_off=may_be_cut_off)


def source_of(change: Event) -> str:
    """Return what the odometry is from after an event of that kind."""
    return BLIND if (change.what, change.why) == NO_MOTION_FOUND else change.what


def odometry_shares(events: list[Event], end: float) -> dict[str, float]:
    """Return the share of the time on each source. Frames in which no motion was found are not on vision."""
    changes = [event for event in events if event.kind == ODOMETRY]
    milliseconds = Counter[str]()
    for change, until in zip(changes, [*(event.t for event in changes[1:]), end], strict=False):
        milliseconds[change.what] += 0  # so that a camera that never helped shows with a share of 0
        milliseconds[source_of(change)] += max(round(1000 * (until - change.t)), 0)
    return {source: round(time / max(milliseconds.total(), 1), 4) for source, time in milliseconds.items()}


def refinements(events: list[Event]) -> list[float]:
    return [event.t for event in events if event.what == "refined"]

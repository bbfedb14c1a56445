"""events.csv: when odometry changed its source or its reason, when the count of people in view changed,
and what the localizers had to note.
"""

import csv
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from wayfix.core.files.tables import as_text
from wayfix.core.messages import Estimate, Odometry, People
from wayfix.core.numerals import format_stamp

EVENTS, ODOMETRY, PEOPLE = "events.csv", "odometry", "people"


class Event(NamedTuple):
    t: float
    kind: str  # "odometry", "people", or a localizer's name
    what: str
    why: str


class EventWriter:
    def __init__(self, folder: Path) -> None:
        self._file = (folder / EVENTS).open("w", buffering=1, encoding="utf-8", newline="")
        self._table = csv.writer(self._file, lineterminator="\n")
        self._table.writerow(Event._fields)
        self._choice, self._people = ("", ""), -1

    def add_odometry(self, odometry: Odometry) -> None:
        if (odometry.source, odometry.reason) != self._choice:
            self._choice = odometry.source, odometry.reason
            self._table.writerow([format_stamp(odometry.stamp), ODOMETRY, *map(as_text, self._choice)])

    def add_people(self, people: People) -> None:
        if len(people.places) != self._people:
            self._people, places = len(people.places), " ".join(f"({x:.2f} {y:.2f})" for x, y in people.places)
            self._table.writerow([format_stamp(people.stamp), PEOPLE, self._people, places])

    def add_estimate(self, estimate: Estimate) -> None:
        if estimate.note:
            self._table.writerow([format_stamp(estimate.stamp), as_text(estimate.source), as_text(estimate.note), ""])

    def close(self) -> None:
        self._file.close()


def read_events(path: Path) -> list[Event]:
    if not path.exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return [Event(float(t), *words) for t, *words in list(csv.reader(file))[1:]]


def odometry_shares(events: list[Event], end: float) -> dict[str, float]:
    """The share of the time on each source."""
    changes, seconds = [event for event in events if event.kind == ODOMETRY], Counter[str]()
    for change, until in zip(changes, [*(event.t for event in changes[1:]), end], strict=False):
        seconds[change.what] += max(round(1000 * (until - change.t)), 0)
    return {source: round(time / max(seconds.total(), 1), 4) for source, time in seconds.items()}


def refinements(events: list[Event]) -> list[float]:
    return [event.t for event in events if event.what == "refined"]

"""A run's events in a report: as a table, and as marks on the map and on the timeline."""

from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import numpy as np

from wayfix.io.results import journal
from wayfix.io.results.events import Event
from wayfix.tools.report.svg import STATUS_COLOURS, Pin, Tick

MOST_ROWS = 2000
LOST = "lost"
EVENT_COLOURS = {
    LOST: STATUS_COLOURS[LOST],
    journal.RELOCALIZED: "#d6249f",
    journal.RESET: "#0072b2",
    journal.FLOOR: "#8862c9",
    journal.SENSOR: "#8c510a",
    journal.MAP: "#00a6d6",
    journal.INCIDENT: "#1d2430",
}

TimeInWords = Callable[[float], str]


def notable(events: Sequence[Event]) -> list[Event]:
    """Return the events of the journal, in the order of their times."""
    return sorted((event for event in events if event.kind in journal.KINDS), key=lambda event: event.t)


def marked(events: Sequence[Event]) -> list[Event]:
    """Return the events that get a mark. Of the changes of status only a loss does, as the colours show the others."""
    return [event for event in notable(events) if _name_of(event) in EVENT_COLOURS][:MOST_ROWS]


def event_keys(events: Sequence[Event]) -> dict[str, str]:
    """Return the legend of the marks."""
    names = {_name_of(event) for event in marked(events)}
    return {f"event: {name}": colour for name, colour in EVENT_COLOURS.items() if name in names}


def ticks_of(events: Sequence[Event], in_words: TimeInWords) -> list[Tick]:
    return [Tick(event.t, EVENT_COLOURS[_name_of(event)], _title(event, in_words)) for event in marked(events)]


def pins_of(events: Sequence[Event], poses: np.ndarray, floor: str, in_words: TimeInWords) -> list[Pin]:
    """Return a pin for each event that happened on a floor, where the robot took itself to be just afterwards."""
    order = np.argsort(poses["t"], kind="stable")
    times = poses["t"][order]
    pins = []
    for event in marked(events):
        pose: Any = poses[order[min(int(times.searchsorted(event.t)), len(times) - 1)]]
        if pose["floor"] in (floor, "") and pose["status"] != "initializing":
            pins.append(Pin(pose["x"], pose["y"], EVENT_COLOURS[_name_of(event)], _title(event, in_words)))
    return pins


def event_table(events: Sequence[Event], in_words: TimeInWords) -> str:
    shown = notable(events)
    if not shown:
        return ""
    rows = []
    for event in shown[:MOST_ROWS]:
        cells = "".join(f"<td>{escape(text)}</td>" for text in (in_words(event.t), event.kind, event.what, event.why))
        rows.append(f'<tr class="{"marked" if _name_of(event) in EVENT_COLOURS else ""}">{cells}</tr>')
    header = "<tr><th>time</th><th>event</th><th>what</th><th>cause</th></tr>"
    rest = f"<p>events.csv has {len(shown) - MOST_ROWS:,} more.</p>" if len(shown) > MOST_ROWS else ""
    return f'<div class="scrolled"><table class="events words">{header}{"".join(rows)}</table></div>{rest}'


def _name_of(event: Event) -> str:
    return LOST if (event.kind, event.what) == (journal.STATUS, LOST) else event.kind


def _title(event: Event, in_words: TimeInWords) -> str:
    cause = f" ({event.why})" if event.why else ""
    return f"{in_words(event.t)} {event.kind}: {event.what}{cause}"

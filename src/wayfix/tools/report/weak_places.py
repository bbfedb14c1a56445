"""Where in the building the pose has not been `tracking`, over several runs."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape

import numpy as np

from wayfix.core.causes import Cause, remedy_for
from wayfix.tools.report.causes import seconds_of

SQUARE = 2.0  # m along the side of a place
MIN_SECONDS = 1.0  # for which the pose must have been weak in a place
MOST_ROWS = 15

Key = tuple[str, int, int]  # a floor, and a square's column and row


@dataclass
class Place:
    floor: str
    x: float
    y: float
    """Of its centre."""
    runs: int = 0
    """That have come through."""
    weak_runs: int = 0
    seconds: float = 0.0
    causes: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    """The seconds that were weak, by their cause."""

    @property
    def weak_seconds(self) -> float:
        return sum(self.causes.values())

    @property
    def main_cause(self) -> str:
        return max(self.causes, key=lambda cause: self.causes[cause])


def weak_places(runs: Sequence[np.ndarray]) -> list[Place]:
    """Return the places in which any run's poses were weak. Those that failed in the most runs come first."""
    places: dict[Key, Place] = {}
    for poses in runs:
        seconds_in_run: dict[Key, Counter[str]] = defaultdict(Counter)
        for key, cause, milliseconds in _stays(poses):
            seconds_in_run[key][cause] += milliseconds
        for key, by_cause in seconds_in_run.items():
            floor, column, row = key
            place = places.setdefault(key, Place(floor, (column + 0.5) * SQUARE, (row + 0.5) * SQUARE))
            place.runs += 1
            place.seconds += by_cause.total() / 1000
            del by_cause[""]
            place.weak_runs += by_cause.total() > 0
            for cause, milliseconds in by_cause.items():
                place.causes[cause] += milliseconds / 1000
    weak = [place for place in places.values() if place.weak_seconds >= MIN_SECONDS]
    return sorted(weak, key=lambda place: (-place.weak_runs, -place.weak_seconds))


def weak_section(places: Sequence[Place]) -> str:
    if not places:
        return '<p id="weak">Once the robot had found itself, the pose was weak nowhere for as long as a second.</p>'
    rows = []
    for place in places[:MOST_ROWS]:
        where = f"{place.x:g}, {place.y:g}" + (f" on floor {place.floor}" if place.floor else "")
        cells = [
            where,
            f"{place.weak_runs} of {place.runs}",
            f"{place.weak_seconds:.0f} of {place.seconds:.0f}",
            place.main_cause,
            remedy_for(place.main_cause),
        ]
        rows.append("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in cells) + "</tr>")
    header = "<tr><th>place</th><th>weak in runs</th><th>seconds</th><th>main cause</th><th>remedy</th></tr>"
    return f'<div class="scrolled"><table id="weak" class="words">{header}{"".join(rows)}</table></div>'


def _stays(poses: np.ndarray) -> list[tuple[Key, str, int]]:
    """Return the place, the cause and the milliseconds of each pose that says something about a place.

    The start does not, until the status is first `tracking`. A lost robot's pose may be anywhere, so that time is put
    down to the place at which it was lost.
    """
    status = poses["status"]
    is_placed = (status != "initializing") & (poses["cause"] != Cause.NO_MAP) & np.isfinite(poses["x"] + poses["y"])
    is_placed[: np.argmax(status == "tracking")] = False
    last_believed = np.maximum.accumulate(np.where(status != "lost", np.arange(len(poses)), 0))
    where = poses[last_believed[is_placed]]
    columns, rows = (np.nan_to_num(where[axis] // SQUARE).astype(int).tolist() for axis in "xy")
    causes = np.where(poses["cause"] != "", poses["cause"], status)  # Files of 0.2 have no causes.
    causes[status == "tracking"] = ""
    milliseconds = (1000 * seconds_of(poses)).round().astype(int)
    keys = zip(where["floor"], columns, rows, strict=True)
    return list(zip(keys, causes[is_placed], milliseconds[is_placed].tolist(), strict=True))

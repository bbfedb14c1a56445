"""Where in the building the pose has not been `tracking`, over several runs."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause, remedy_for
from wayfix.site.grid import FREE, OCCUPIED, Grid
from wayfix.tools.report.causes import seconds_of

SQUARE = 2.0  # m along the side of a place
MIN_SECONDS = 1.0  # for which the pose must have been weak in a place
MOST_ROWS = 15
TAG_RANGE = 5.0  # m within which a tag is usually read
TAG_BEARING = 0.6  # rad to either side of the way ahead, which is in most cameras' view
WALL_RADIUS = 0.3  # m round a spot, in which the free side of its wall is looked for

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
    first_weak_pose: Floats | None = None
    tag_at: Floats | None = None
    """The place on a wall where a tag would be seen from here, and the direction that it would face."""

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
        first_weak_poses: dict[Key, Floats] = {}
        for key, cause, milliseconds, pose in _stays(poses):
            seconds_in_run[key][cause] += milliseconds
            if cause:
                first_weak_poses.setdefault(key, pose)
        for key, by_cause in seconds_in_run.items():
            floor, column, row = key
            place = places.setdefault(key, Place(floor, (column + 0.5) * SQUARE, (row + 0.5) * SQUARE))
            place.first_weak_pose = first_weak_poses.get(key, place.first_weak_pose)
            place.runs += 1
            place.seconds += by_cause.total() / 1000
            del by_cause[""]
            place.weak_runs += by_cause.total() > 0
            for cause, milliseconds in by_cause.items():
                place.causes[cause] += milliseconds / 1000
    weak = [place for place in places.values() if place.weak_seconds >= MIN_SECONDS]
    return sorted(weak, key=lambda place: (-place.weak_runs, -place.weak_seconds))


def place_for_a_tag(pose: Floats, grid: Grid) -> Floats | None:
    """Return the nearest spot on a wall that a camera which looks ahead sees from a pose, and the way that it faces."""
    reach = np.arange(0, TAG_RANGE, grid.resolution / 2)
    spots = []
    for bearing in pose[2] + np.linspace(-TAG_BEARING, TAG_BEARING, 13):
        ray = pose[:2] + reach[:, None] * [np.cos(bearing), np.sin(bearing)]
        hit = next((index for index, point in enumerate(ray) if grid.state_at(point) != FREE), 0)
        if hit and grid.state_at(ray[hit]) == OCCUPIED:
            spots.append(ray[hit])
    if not spots:
        return None
    spot = min(spots, key=lambda each: float(np.hypot(*(each - pose[:2]))))
    angles = np.linspace(-np.pi, np.pi, 72, endpoint=False)
    around = np.column_stack([np.cos(angles), np.sin(angles)])
    is_free = [grid.state_at(point) == FREE for point in spot + WALL_RADIUS * around]
    seen_from_here = around[is_free & (around @ (pose[:2] - spot) > -0.7 * np.hypot(*(pose[:2] - spot)))]
    away_x, away_y = seen_from_here.sum(axis=0)
    return np.array([*spot, np.arctan2(away_y, away_x)])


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
            "" if place.tag_at is None else "{:.1f}, {:.1f}, facing {:.1f} rad".format(*place.tag_at.tolist()),
        ]
        rows.append("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in cells) + "</tr>")
    header = "<tr><th>place</th><th>weak in runs</th><th>seconds</th><th>main cause</th><th>remedy</th>"
    header += "<th>or hang a tag at</th></tr>"
    return f'<div class="scrolled"><table id="weak" class="words">{header}{"".join(rows)}</table></div>'


def _stays(poses: np.ndarray) -> list[tuple[Key, str, int, Floats]]:
    """Return the place, the cause, the milliseconds and the pose of each row that says something about a place.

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
    believed = np.column_stack([where["x"], where["y"], where["yaw"]])
    return list(zip(keys, causes[is_placed], milliseconds[is_placed].tolist(), believed, strict=True))

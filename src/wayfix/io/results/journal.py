"""What happens to the pose, as events: changes of status and floor, resets, relocalizations and rejected sensors."""

import math
from collections.abc import Iterator
from datetime import datetime

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause
from wayfix.core.messages import SECOND, Estimate, Notice, Odometry, Reset
from wayfix.core.reliability import cause_of
from wayfix.estimation.relocalization import Relocalization, RelocalizationWatch
from wayfix.io.results.poses import OnePerStamp

STATUS = "status"
RELOCALIZED = "relocalized"
RESET = "reset"
START = "start"
FLOOR = "floor"
SENSOR = "sensor"
MAP = "map"
INCIDENT = "incident"
KINDS = STATUS, RELOCALIZED, START, RESET, FLOOR, SENSOR, MAP, INCIDENT

# A time of more seconds than this, which is three years, is by a calendar's clock. Less is since some start.
EARLIEST_CLOCK_TIME = 1e8


class Journal:
    """Each method returns the events that its message brings. They agree with the rows of poses.csv."""

    def __init__(self) -> None:
        self._rows = OnePerStamp()
        self._relocalizations = RelocalizationWatch()
        self._last: Estimate | None = None
        self._told_floor = "", ""  # the floor that a reset has named and the pose is not on yet, and why

    def add_odometry(self, odometry: Odometry) -> None:
        self._relocalizations.add_odometry(odometry)

    def add_reset(self, reset: Reset) -> list[Notice]:
        self._relocalizations.add_reset(reset)
        if reset.floor and not (self._last and self._last.floor == reset.floor):
            self._told_floor = reset.floor, reset.why or "it was told"
        notices = [Notice(reset.stamp, MAP, "changed", reset.why)] if reset.site_changed else []
        if told := _what_is_told(reset):
            notices.append(Notice(reset.stamp, START if reset.is_start else RESET, told, reset.why))
        return notices

    def add_estimate(self, estimate: Estimate) -> list[Notice]:
        return [notice for row in self._rows.add(estimate) for notice in self._changes_in(row)]

    def flush(self) -> list[Notice]:
        """Return the events of the last pose, which waits in case another comes with the same stamp."""
        return [notice for row in self._rows.flush() for notice in self._changes_in(row)]

    def _changes_in(self, pose: Estimate) -> Iterator[Notice]:
        last = self._last
        self._last = pose
        if found := self._relocalizations.add_estimate(pose):
            yield _relocalized(found)
        if last is None or pose.status != last.status:
            yield Notice(pose.stamp, STATUS, str(pose.status), cause_of(pose))
        if pose.floor != (last.floor if last else ""):
            yield Notice(pose.stamp, FLOOR, pose.floor or "unknown", self._cause_of_floor(pose.floor, last))
        were_rejected = last.rejected if last else ()
        if pose.rejected != were_rejected:
            for name in sorted({*pose.rejected} - {*were_rejected}):
                yield Notice(pose.stamp, SENSOR, f"{name} is rejected", pose.cause or str(Cause.DISAGREEMENT))
            for name in sorted({*were_rejected} - {*pose.rejected}):
                yield Notice(pose.stamp, SENSOR, f"{name} is believed again")

    def _cause_of_floor(self, floor: str, last: Estimate | None) -> str:
        told_floor, why = self._told_floor
        if floor and floor == told_floor:
            self._told_floor = "", ""
            return why
        if last is None:
            return "it starts there"
        return "its sensors match this floor" if floor else "it may have changed floors"


def clock_time(seconds: float) -> str:
    """Return a time as this machine's clock would show it, or as seconds if it is from no calendar."""
    if seconds < EARLIEST_CLOCK_TIME:
        return f"{seconds:.1f} s"
    return datetime.fromtimestamp(seconds).astimezone().strftime("%Y-%m-%d %H:%M:%S")


def log_line(notice: Notice) -> str:
    cause = f" ({notice.why})" if notice.why else ""
    return f"{clock_time(notice.stamp / SECOND)} {notice.kind}: {notice.what}{cause}"


def _what_is_told(reset: Reset) -> str:
    floor = f"floor {reset.floor}" if reset.floor else ""
    if reset.keeps_pose:
        return floor
    what = "search" if reset.search else f"pose {_in_words(reset.pose)}"
    return f"{what} on {floor}" if floor else what


def _relocalized(found: Relocalization) -> Notice:
    x, y, turn = se2.between(found.believed, found.found).tolist()
    jump = f"by {math.hypot(x, y):.1f} m and {abs(math.degrees(turn)):.0f} degrees"
    return Notice(
        found.stamp, RELOCALIZED, f"{jump}, to {_in_words(found.found)}", found.cause or "another place fits better"
    )


def _in_words(pose: Floats) -> str:
    return " ".join(f"{value:.2f}" for value in pose.tolist())

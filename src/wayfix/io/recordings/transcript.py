"""What the robot was told, put among its sensors' messages, so that a replay is told the same at the same moment."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.core.messages import Message, NewMap, Reset
from wayfix.estimation.odometry.track import CLOCK_RESET
from wayfix.site.grid import Grid
from wayfix.site.ros_map import read_ros_map

log = logging.getLogger(__name__)

RESETS = "reset"
MAPS = "map"
TOLD = Reset, NewMap  # the kinds of message in a recording that come from no sensor

Entry = tuple[str, Message]  # a message after the name of its stream


@dataclass(frozen=True, eq=False)
class RecordedMap(Message):
    """A NewMap with its content, as its file will soon be gone."""

    grid: Grid


class Transcript:
    """Stamps each reset and map by the sensors' clock, like the newest message that the robot had by then."""

    def __init__(self, start: Reset | None = None) -> None:
        self._early: list[Entry] = [(RESETS, start)] if start else []  # what was told before any sensor spoke
        self._newest: int | None = None
        self._map_fingerprint = ""

    def add(self, stream: str, message: Message) -> list[Entry]:
        """Return what is to be recorded for a message."""
        if isinstance(message, NewMap):
            return self._add_map(message)
        if isinstance(message, Reset):
            return self._add_told(RESETS, message)
        if self._newest is None or not 0 < self._newest - message.stamp < CLOCK_RESET:
            self._newest = message.stamp
        entries = [(name, replace(told, stamp=message.stamp)) for name, told in self._early]
        self._early = []
        return [*entries, (stream, message)]

    def _add_map(self, new: NewMap) -> list[Entry]:
        if new.fingerprint == self._map_fingerprint:
            return []
        self._map_fingerprint = new.fingerprint
        try:
            return self._add_told(MAPS, RecordedMap(new.stamp, read_ros_map(Path(new.path))))
        except InputError as error:
            log.warning(f"A new map is not recorded. {error}")
            return []

    def _add_told(self, stream: str, message: Message) -> list[Entry]:
        if self._newest is None:
            self._early.append((stream, message))
            return []
        return [(stream, replace(message, stamp=self._newest))]

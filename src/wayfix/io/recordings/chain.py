"""One or more recordings as a single one, on a clock that never steps back."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Ints
from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND, Message, PointCloud, Scan
from wayfix.core.robot import Robot
from wayfix.estimation.odometry.track import CLOCK_RESET
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.io.recordings.transcript import TOLD

# A recording whose stamps overlap those of the one before is put this long after it, so that nothing spans the two.
PAUSE = 60 * SECOND
# The settings of a clock that are told apart. Messages from before a step may still arrive after it.
REMEMBERED_OFFSETS = 4


class SteadyClock:
    """Takes the steps back out of one recording's stamps."""

    def __init__(self, offset: int = 0) -> None:
        self.offset = offset
        """The nanoseconds that were added to the last stamp."""
        self._offsets = [offset]
        self._latest = 0  # the last steady stamp of any stream
        self._last: dict[str, int] = {}  # and of each
        self._periods: dict[str, int] = {}

    def steady(self, stream: str, stamp: int) -> int:
        """Return the steady stamp for a stream's next message."""
        self.offset = min(self._offsets, key=lambda offset: abs(stamp + offset - self._latest))
        last = self._last.get(stream)
        if last is not None and stamp + self.offset < last - CLOCK_RESET:
            self.offset = last + self._periods.get(stream, 1) - stamp
            self._offsets = [self.offset, *self._offsets][:REMEMBERED_OFFSETS]
        elif last is not None and 0 < stamp + self.offset - last < CLOCK_RESET:
            self._periods[stream] = stamp + self.offset - last
        self._latest = stamp + self.offset
        self._last[stream] = self._latest
        return self._latest


class _Piece(NamedTuple):
    """A stretch of the steady clock, from one recording and with one setting of that recording's clock."""

    start: int
    offset: int
    path: Path


class Chain(Recording):
    """Plays the sensors of recordings in the order of their first stamps, in whatever order they are given."""

    def __init__(self, recordings: Sequence[tuple[Path, Recording]]) -> None:
        self.links = sorted(recordings, key=_by_first_stamp) if len(recordings) > 1 else list(recordings)
        self._pieces: list[_Piece] = []  # as far as the recordings have been played

    def skip(self, streams: Iterable[str]) -> None:
        for _, recording in self.links:
            recording.skip(streams)

    def robot(self) -> Robot:
        """Return each mount as the first recording that has it states it."""
        robot = Robot()
        for stated in reversed(self._robots):
            robot = robot.updated(stated)
        return robot

    def streams(self) -> list[Stream]:
        first_of_name: dict[str, Stream] = {}
        counts = Counter[str]()
        for path, recording in self.links:
            for stream in recording.streams():
                if stream.kind in TOLD:
                    continue
                if first_of_name.setdefault(stream.name, stream).kind is not stream.kind:
                    cause = f"its {stream.name} is another kind of sensor than that of {self.links[0][0]}"
                    raise InputError(path, cause, "Map one of them, and add the other with `wayfix map update`.")
                counts[stream.name] += stream.count
        return [replace(stream, count=counts[name]) for name, stream in first_of_name.items()]

    def survey(self) -> Survey:
        return self.links[0][1].survey() if len(self.links) == 1 else super().survey()

    def messages(self) -> Iterator[tuple[str, Message]]:
        pieces: list[_Piece] = []
        end: int | None = None
        for (path, recording), robot in zip(self.links, self._robots, strict=True):
            clock: SteadyClock | None = None
            own_mounts = self._other_mounts(robot)
            for stream, message in recording.messages():
                if isinstance(message, TOLD):  # It was about another map than the one that is being made.
                    continue
                clock = clock or SteadyClock(_offset_after(end, message.stamp, pieces[-1].offset if pieces else 0))
                stamp = clock.steady(stream, message.stamp)
                if not pieces or pieces[-1][1:] != (clock.offset, path):
                    pieces.append(_Piece(max(stamp, pieces[-1].start) if pieces else stamp, clock.offset, path))
                    self._pieces = max(self._pieces, pieces, key=len)
                end = stamp
                if clock.offset:
                    message = replace(message, stamp=stamp)
                if isinstance(message, Scan | PointCloud) and message.sensor in own_mounts:
                    message = replace(message, mount=own_mounts[message.sensor])
                yield stream, message

    def as_recorded(self, stamps: Ints) -> Ints:
        """Return steady stamps that have been played, as their recordings have them."""
        starts = np.array([piece.start for piece in self._pieces[1:]], np.int64)
        offsets = np.array([piece.offset for piece in self._pieces] or [0], np.int64)
        return np.asarray(stamps - offsets[starts.searchsorted(stamps, "right")])

    def path_at(self, stamp: int) -> Path:
        """Return the recording that a steady stamp is from."""
        return self._pieces[bisect_right(self._pieces, stamp, lo=1, key=lambda piece: piece.start) - 1].path

    def seconds_at(self, stamp: int) -> float:
        """Return the time from the start of the first recording to a steady stamp."""
        return max(stamp - self._pieces[0].start, 0) / SECOND

    @cached_property
    def _robots(self) -> list[Robot]:
        return [recording.robot() for _, recording in self.links]

    def _other_mounts(self, robot: Robot) -> dict[str, np.ndarray]:
        """Return the mounts in which one recording differs from the chain, as a scan carries them."""
        usual = self.robot().mounts
        differing = {name: mount for name, mount in robot.mounts.items() if mount != usual[name]}
        return {name: np.array(list(mount.model_dump().values())) for name, mount in differing.items()}


def _by_first_stamp(link: tuple[Path, Recording]) -> tuple[int, str]:
    path, recording = link
    return next((message.stamp for _, message in recording.messages()), 0), str(path)


def _offset_after(end: int | None, first_stamp: int, offset: int) -> int:
    """Return the offset for a recording that comes after one with this steady end and this offset."""
    if end is None or first_stamp + offset > end - CLOCK_RESET:
        return offset
    return end + PAUSE - first_stamp

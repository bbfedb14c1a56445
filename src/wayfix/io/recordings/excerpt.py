"""--from and --to: a part of a recording."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND, Message
from wayfix.core.robot import Robot
from wayfix.io.recordings.chain import SteadyClock
from wayfix.io.recordings.recording import Part, Recording, Stream, Survey
from wayfix.io.results.journal import EARLIEST_CLOCK_TIME
from wayfix.site.grid import Grid

FORMS = "Give seconds from the start, a time of day such as 14:32:05, or a date and time such as 2027-01-31T14:32."


class Excerpt(Recording):
    """The messages from one time to another. If `end` comes before `start`, all but those between the two."""

    def __init__(self, whole: Recording, name: Path, start: str | None, end: str | None) -> None:
        self._whole = whole
        self._name = name
        self._first_stamp = next((message.stamp for _, message in whole.messages()), 0)
        self._start = -math.inf if start is None else seconds_into(start, self._first_stamp, "--from")
        self._end = math.inf if end is None else seconds_into(end, self._first_stamp, "--to")

    def skip(self, streams: Iterable[str]) -> None:
        self._whole.skip(streams)

    def robot(self) -> Robot:
        return self._whole.robot()

    def parts(self) -> list[Part]:
        return self._whole.parts()

    def grid(self) -> Grid | None:
        return self._whole.grid()

    def streams(self) -> list[Stream]:
        return self._whole.streams()

    def messages(self) -> Iterator[tuple[str, Message]]:
        clock = SteadyClock()
        seconds = 0.0
        is_empty = True
        for stream, message in self._whole.messages():
            seconds = (clock.steady(stream, message.stamp) - self._first_stamp) / SECOND
            if self._is_kept(seconds):
                is_empty = False
                yield stream, message
        if is_empty:
            start = datetime.fromtimestamp(self._first_stamp // SECOND).astimezone().strftime("%Y-%m-%dT%H:%M:%S")
            remedy = f"It begins at {start}, and lasts {seconds:.0f} s."
            raise InputError(self._name, "--from and --to leave nothing of it", remedy)

    def survey(self) -> Survey:
        found = super().survey()
        counts = {stream.name: stream.count for stream in found.streams}
        streams = [replace(stream, count=counts[stream.name]) for stream in self.streams() if stream.name in counts]
        return replace(found, streams=streams)

    def _is_kept(self, seconds: float) -> bool:
        if self._end < self._start:
            return seconds <= self._end or seconds >= self._start
        return self._start <= seconds <= self._end


def excerpt(whole: Recording, name: Path, start: str | None, end: str | None) -> Recording:
    """Return the part of a recording that --from and --to leave."""
    return whole if start is None and end is None else Excerpt(whole, name, start, end)


def seconds_into(text: str, first_stamp: int, flag: str) -> float:
    """Return the seconds from a recording's first stamp to a time that the user has written."""
    first = first_stamp / SECOND
    try:
        if ":" in text:
            return _clock_time(text.strip(), datetime.fromtimestamp(first).astimezone()).timestamp() - first
        seconds = float(text)
    except (ValueError, OverflowError, OSError):
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise InputError(f"{flag} {text}", "this is not a time", FORMS)
    return seconds - first if seconds > EARLIEST_CLOCK_TIME else seconds


def _clock_time(text: str, start: datetime) -> datetime:
    """Read a date and time, or a time of day. That is on the day of `start`, or the next if it is long past."""
    if "-" in text.partition(":")[0]:
        return datetime.fromisoformat(text).astimezone()
    of_day = time.fromisoformat(text if text.index(":") == len("hh") else f"0{text}")
    moment = datetime.combine(start.date(), of_day).astimezone()
    return moment + timedelta(days=1) if moment < start - timedelta(hours=12) else moment

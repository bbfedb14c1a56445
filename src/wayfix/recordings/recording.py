"""What every source of sensor data looks like: a log, a folder or a simulation."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from wayfix.messages import Message
from wayfix.robot import Robot


class Recording(Protocol):
    def robot(self) -> Robot:
        """The mounts that the recording itself states; perhaps none."""

    def messages(self) -> Iterator[tuple[str, Message]]:
        """Stream (stream name, message) from the start, in the order of recording."""


@dataclass(frozen=True)
class Stream:
    name: str
    kind: type[Message]
    count: int


@dataclass(frozen=True)
class Survey:
    streams: list[Stream]
    first_stamp: int
    last_stamp: int


def survey(recording: Recording) -> Survey:
    """Read a recording through, which also brings out any mistake in it."""
    counts: Counter[tuple[str, type[Message]]] = Counter()
    first = last = 0
    for name, message in recording.messages():
        first, last = (min(first, message.stamp), max(last, message.stamp)) if counts else (message.stamp,) * 2
        counts[name, type(message)] += 1
    return Survey([Stream(name, kind, count) for (name, kind), count in counts.items()], first, last)

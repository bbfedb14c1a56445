"""What every source of sensor data looks like: a log, a folder or a simulation."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from wayfix.messages import Message
from wayfix.robot import Robot


@dataclass(frozen=True)
class Stream:
    name: str
    kind: type[Message]
    count: int
    calibrated: bool = True  # false for images that need the robot file's calibration


@dataclass(frozen=True)
class Survey:
    streams: list[Stream]
    first_stamp: int
    last_stamp: int


class Recording(ABC):
    @abstractmethod
    def robot(self) -> Robot:
        """The mounts that the recording itself states; perhaps none."""

    @abstractmethod
    def messages(self) -> Iterator[tuple[str, Message]]:
        """Stream (stream name, message) from the start, in the order of recording."""

    def survey(self) -> Survey:
        """Read it through, which also brings out any mistake in it. Formats with an index do better."""
        counts: Counter[tuple[str, type[Message]]] = Counter()
        first = last = 0
        for name, message in self.messages():
            first, last = (min(first, message.stamp), max(last, message.stamp)) if counts else (message.stamp,) * 2
            counts[name, type(message)] += 1
        return Survey([Stream(name, kind, count) for (name, kind), count in counts.items()], first, last)

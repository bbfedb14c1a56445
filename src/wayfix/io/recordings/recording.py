"""What every source of sensor data looks like: a log, a folder or a simulation."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from wayfix.core import se2
from wayfix.core.messages import DECIMALS, Message, Odometry, Scan, StereoImage
from wayfix.core.robot import Robot
from wayfix.site.grid import Grid

SINGLE_PRECISION = "angle_min", "angle_increment", "range_min", "range_max", "time_increment"  # of a ROS scan


@dataclass(frozen=True)
class Stream:
    name: str
    kind: type[Message]
    count: int
    calibrated: bool = True  # false for images that need the robot file's calibration
    topic: str = ""  # in a bag


@dataclass(frozen=True)
class Part:
    """A topic of a bag, a file of a folder, or a kind of line in a log."""

    name: str
    type: str
    count: int
    used: bool
    why: str  # what it is used as, or why it is not


@dataclass(frozen=True)
class Survey:
    streams: list[Stream]
    first_stamp: int
    last_stamp: int


def recordable(message: Message) -> Message:
    """With no more precision than ROS's messages keep, so that a replay and its recording's replay agree."""
    if isinstance(message, Odometry):
        x, y, yaw = np.asarray(message.pose).tolist()
        if math.isfinite(yaw):
            return replace(message, pose=se2.pose(x, y, round(math.remainder(yaw, math.tau), DECIMALS)))
    elif isinstance(message, Scan):
        rounded = np.array([getattr(message, name) for name in SINGLE_PRECISION], np.float32).tolist()
        return replace(message, **dict(zip(SINGLE_PRECISION, rounded, strict=True)))
    elif isinstance(message, StereoImage):
        return replace(message, baseline=round(message.baseline, DECIMALS))
    return message


class Recording(ABC):
    skipped: frozenset[str] = frozenset()

    def skip(self, streams: Iterable[str]) -> None:
        """Say which streams are not wanted from now on. A format for which they are costly may then leave them out."""
        self.skipped = frozenset(streams)

    @abstractmethod
    def robot(self) -> Robot:
        """The mounts that the recording itself states; perhaps none."""

    @abstractmethod
    def messages(self) -> Iterator[tuple[str, Message]]:
        """Stream (stream name, message) from the start, in the order of recording."""

    def parts(self) -> list[Part]:
        """All that is in it, used or not, for a format that can hold other things than ours."""
        return []

    def grid(self) -> Grid | None:
        """A map that it holds."""
        return None

    def streams(self) -> list[Stream]:
        """Its streams, perhaps with rough counts, and perhaps without looking for mistakes."""
        return self.survey().streams

    def inventory(self) -> Survey:
        """All that it holds, where that is more than would be played."""
        return self.survey()

    def survey(self) -> Survey:
        """Read it through, which also brings out any mistake in it. Formats with an index do better."""
        counts: Counter[tuple[str, type[Message]]] = Counter()
        first = last = 0
        for name, message in self.messages():
            first, last = (min(first, message.stamp), max(last, message.stamp)) if counts else (message.stamp,) * 2
            counts[name, type(message)] += 1
        return Survey([Stream(name, kind, count) for (name, kind), count in counts.items()], first, last)

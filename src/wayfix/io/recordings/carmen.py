"""CARMEN logs: one message a line, plain or compressed."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.files.text import CutShortError, read_lines
from wayfix.core.messages import MAX_BEAMS, Message, Odometry, Scan
from wayfix.core.numerals import parse_stamp, split_values
from wayfix.core.robot import Mount, Robot
from wayfix.io.recordings.recording import Part, Recording, Stream

log = logging.getLogger(__name__)

LASERS = {"FLASER": "lidar", "ROBOTLASER1": "lidar", "RLASER": "rear_lidar", "ROBOTLASER2": "rear_lidar"}
NO_RETURN = 49.0  # m. FLASER states no range limit, and devices log a miss as 50 to 82 m, less a little.
MOST_TAGS = 50  # kinds of line that are counted
LONGEST_TAG = 40  # characters
TRAILER = 3  # ipc_time, host, logger_time


@dataclass(frozen=True)
class _Line:
    odometry: Odometry
    scan: Scan | None = None
    laser: Floats | None = None
    """The laser's logged pose, in the frame of the odometry."""


class CarmenLog(Recording):
    def __init__(self, path: Path) -> None:
        self.path = path
        self._tags = Counter[str]()  # as of the last reading to the end

    def parts(self) -> list[Part]:
        if not self._tags:
            self.survey()
        uses = {"ODOM": "wheels"} | {tag: f"{name} and wheels" for tag, name in LASERS.items()}
        return [
            Part(tag, "line", count, tag in uses, uses.get(tag, "wayfix has no use for such lines"))
            for tag, count in sorted(self._tags.items())
        ]

    def streams(self) -> list[Stream]:
        """Go by each line's first word alone, which takes a fraction of the time that parsing its numbers does."""
        tags: Counter[str] = Counter()
        with suppress(CutShortError):
            for _, text in read_lines(self.path):
                words = split_values(text[:LONGEST_TAG])
                tag = words[0].upper() if words else ""
                if tag == "ODOM" or tag in LASERS:
                    tags[tag] += 1
        if not tags:
            return super().streams()  # which says what is wrong
        self._tags = tags
        scans: Counter[str] = Counter()
        for tag in (tag for tag in tags if tag in LASERS):
            scans[LASERS[tag]] += tags[tag]
        return [Stream("wheels", Odometry, tags.total()), *(Stream(name, Scan, n) for name, n in scans.items())]

    def robot(self) -> Robot:
        """Each laser's mount: its logged pose, seen from the robot's."""
        mounts: dict[str, Mount] = {}
        for line in islice(self._lines(), 2000):
            if line.scan and line.laser is not None and line.scan.sensor not in mounts:
                x, y, yaw = se2.between(line.odometry.pose, line.laser).round(4).tolist()
                # Some logs hold a corrected laser pose there, which says nothing of the mount.
                plausible = math.hypot(x, y) < 2.0
                mounts[line.scan.sensor] = Mount(x=x, y=y, yaw=yaw) if plausible else Mount()
        return Robot(mounts=mounts)

    def messages(self) -> Iterator[tuple[str, Message]]:
        previous: dict[str, Scan] = {}
        for line in self._lines():
            if scan := line.scan:
                twin = previous.get(scan.sensor)
                previous[scan.sensor] = scan
                if twin and twin.stamp == scan.stamp and np.array_equal(twin.ranges, scan.ranges):
                    continue  # loggers can write one scan as both FLASER and ROBOTLASER1
            yield "wheels", line.odometry
            if scan:
                yield scan.sensor, scan

    def _lines(self) -> Iterator[_Line]:
        count = 0
        mistake = None
        tags = Counter[str]()
        try:
            for number, text in read_lines(self.path):
                words = split_values(text)
                tag = words[0].upper() if words else ""
                if mistake and words:
                    raise mistake
                if tag.isidentifier() and (tag in tags or len(tags) < MOST_TAGS):
                    tags[tag[:LONGEST_TAG]] += 1
                if tag != "ODOM" and tag not in LASERS:
                    if words and not text.endswith("\n") and any(t.startswith(tag) for t in (*LASERS, "ODOM")):
                        mistake = InputError(self.path, "it has no values", "", f"line {number}")
                    continue
                try:
                    line = _parse(tag, words[1:])
                except ValueError as error:
                    cause = f"bad {tag} line: {str(error).replace('could not convert string to float', 'not a number')}"
                    mistake = InputError(self.path, cause, "Correct or delete that line.", f"line {number}")
                    if text.endswith("\n") and not isinstance(error, _TooShortError):
                        raise mistake from None
                    continue  # only the last line may be cut short
                count += 1
                yield line
        except CutShortError as cut:
            mistake = cut
        self._tags = tags
        if not count:
            cause = "it has no FLASER, ROBOTLASER1 or ODOM line"
            remedy = "Check that it is a CARMEN log."
            raise mistake if mistake and mistake.remedy else InputError(self.path, cause, remedy)
        if mistake:
            log.warning(f"{self.path}, {mistake.place}: the log is cut off here. Everything before it is used.")


class _TooShortError(ValueError):
    pass


def _parse(tag: str, words: list[str]) -> _Line:
    if tag == "ODOM":
        _expect(words, 6 + TRAILER)
        return _Line(Odometry(parse_stamp(words[-TRAILER]), _pose(words[:3])))
    if tag in ("FLASER", "RLASER"):
        ranges, rest = _counted(words, 0)
        _expect(rest, 6 + TRAILER)
        geometry = [-math.pi / 2, math.pi / max(len(ranges) // 2 * 2, 2), NO_RETURN]
    else:
        ranges, rest = _counted(words, 7)
        _, rest = _counted(rest, 0)  # remissions
        _expect(rest, 11 + TRAILER, or_one_fewer=True)  # older loggers leave out the turn axis
        geometry = _finite([words[1], words[3], words[4]])
        geometry[2] *= 0.99  # a miss can read a little under the stated maximum
    stamp = parse_stamp(rest[-TRAILER])
    laser = _pose(rest[:3])
    robot = _pose(rest[3:6])
    scan = Scan(stamp, np.array(ranges, np.float32), geometry[0], geometry[1], 0.0, geometry[2], 0.0, LASERS[tag])
    return _Line(Odometry(stamp, robot), scan, laser)


def _counted(words: list[str], at: int) -> tuple[list[str], list[str]]:
    """The list that words[at] gives the length of, and the words after it."""
    if len(words) <= at:
        raise _TooShortError("it ends early")
    if not words[at].isdecimal() or int(words[at]) > MAX_BEAMS:
        raise ValueError(f"'{words[at]:.40}' is not a count of beams up to {MAX_BEAMS:,}")
    end = at + 1 + int(words[at])
    if len(words) < end:
        raise _TooShortError(f"it promises {words[at]} beams and ends after {len(words) - at - 1} values")
    return words[at + 1 : end], words[end:]


def _expect(words: list[str], count: int, or_one_fewer: bool = False) -> None:
    if len(words) < count - or_one_fewer:
        raise _TooShortError(f"it is {count - len(words)} values short")
    if len(words) > count:
        raise ValueError(f"it has {len(words) - count} values too many")


def _finite(words: list[str]) -> list[float]:
    values = [float(word) for word in words]
    if not all(abs(value) < 1e9 for value in values):
        raise ValueError(f"'{' '.join(words):.80}' are not all usable numbers")
    return values


def _pose(words: list[str]) -> Floats:
    return se2.pose(*_finite(words))

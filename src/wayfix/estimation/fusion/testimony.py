"""Each sensor's latest evidence, carried on by odometry so that sensors of any rate and delay can be compared."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence

KEPT_FOR = 1.5  # s that evidence has a vote
FARTHEST = 1.5  # metres plus radians of motion, likewise


class Reading(NamedTuple):
    sensor: str
    evidence: Evidence
    share: float = 1.0
    """How much of it is new."""
    is_last: bool = True


@dataclass(frozen=True, eq=False)
class _Word:
    evidence: Evidence
    odometry: Floats
    seconds: float


class Testimony:
    def __init__(self) -> None:
        self._latest: dict[str, _Word] = {}
        self._unused: list[tuple[str, _Word, float]] = []

    def add(self, name: str, evidence: Evidence, odometry: Floats, seconds: float) -> None:
        """Flat evidence withdraws what the sensor said before."""
        before = self._latest.pop(name, None)
        if evidence:
            gap = abs(seconds - before.seconds) if before else KEPT_FOR
            self._latest[name] = word = _Word(evidence, odometry, seconds)
            self._unused.append((name, word, min(gap / evidence.lasts, 1.0) if evidence.lasts > 0 else 1.0))

    def speakers(self) -> set[str]:
        return {name for name, _, _ in self._unused}

    def take(self, odometry: Floats) -> list[Reading]:
        """What has not been counted yet."""
        unused, self._unused = self._unused, []
        return [
            Reading(name, _carried(word, odometry), share, word is self._latest.get(name))
            for name, word, share in unused
        ]

    def standing(self, odometry: Floats, seconds: float) -> dict[str, Evidence]:
        recent = {name: word for name, word in self._latest.items() if abs(seconds - word.seconds) <= KEPT_FOR}
        near = {name: word for name, word in recent.items() if _apart(word.odometry, odometry) <= FARTHEST}
        return {name: _carried(word, odometry) for name, word in near.items()}


def _apart(a: Floats, b: Floats) -> float:
    return math.hypot(a[0] - b[0], a[1] - b[1]) + abs(se2.wrap(float(a[2] - b[2])))


def _carried(word: _Word, odometry: Floats) -> Evidence:
    """Where the sensor was then is one more lever on the base now."""
    if word.odometry is odometry:
        return word.evidence
    return replace(word.evidence, lever=se2.compose(se2.between(odometry, word.odometry), word.evidence.lever))

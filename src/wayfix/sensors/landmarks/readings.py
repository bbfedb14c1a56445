"""What a reading can be, and where it puts the robot."""

import logging
import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from wayfix.core.messages import BeaconReading, Message, Sightings
from wayfix.site.points import Point

log = logging.getLogger(__name__)

WEAKEST = -140.0  # dBm
STRONGEST = 0.0  # dBm
FARTHEST = 100_000.0  # m
PRESENCE_RADIUS = 2.0  # m, of a field that the site does not state
RADIO_RADIUS = 30.0  # m, the same for a beacon that is heard by radio


def impossibility(message: Message) -> str | None:
    """Why no sensor can have measured this, if so."""
    ranges = message.ranges.tolist() if isinstance(message, Sightings) else []
    if isinstance(message, Sightings) and not len(message.ids) == len(ranges) == np.isfinite(message.bearings).sum():
        return "each landmark needs a range and a bearing"
    if isinstance(message, BeaconReading):
        if message.rssi <= WEAKEST or message.rssi >= STRONGEST:
            return f"a signal strength of {message.rssi:g} dBm is impossible"
        ranges = [] if math.isnan(message.range) else [message.range]
    wrong = next((value for value in ranges if not 0 <= value < FARTHEST), None)
    return None if wrong is None else f"a range of {wrong:g} m is {'negative' if wrong < 0 else 'impossible'}"


def reach(reading: BeaconReading, beacon: Point) -> float:
    """How far from the beacon the robot can be."""
    if not math.isnan(reading.range):
        return 1.2 * reading.range + 0.5
    usual = PRESENCE_RADIUS if math.isnan(reading.rssi) else RADIO_RADIUS
    return usual if math.isnan(beacon.radius) else beacon.radius


class Register:
    """A layer's points, which counts the ids that are asked for and are not in it."""

    def __init__(self, noun: str, points: Mapping[str, Point]) -> None:
        self.noun = noun
        self.points = points
        self.unknown = Counter[str]()

    def get(self, name: str) -> Point | None:
        if name not in self.points:
            if not self.unknown:
                log.warning(f"The {self.noun} {name!r:.40} is not in the site. Unknown ids are counted and skipped.")
            self.unknown[name if name in self.unknown or len(self.unknown) < 100 else "others"] += 1
        return self.points.get(name)

    def report(self) -> None:
        if self.unknown:
            counts = ", ".join(f"{name:.40} ({count})" for name, count in self.unknown.most_common(8))
            log.warning(f"Skipped {self.unknown.total()} readings of unknown {self.noun}s: {counts}.")

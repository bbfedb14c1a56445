"""The log-odds that a pose is right, from the spots of the map that it has explained and failed to explain."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.sensors.keyframes.support import Tally, count_explained

# What each spot adds. From the right pose three spots in four look as they were mapped, even in other light. From one
# that only looks alike, one in three does.
EXPLAINED_LOG_ODDS = math.log((3 / 4) / (1 / 3))
UNEXPLAINED_LOG_ODDS = math.log((1 / 4) / (2 / 3))
SPOT_MEMORY = 10.0  # s out of sight, after which a spot counts anew
TALLY_MEMORY = 0.7  # the share of a spot's tally that lasts to the next picture

# One view can look like another in every spot, and so can one brick wall however long. So the log-odds are capped. The
# cap rises only as far as the view has changed, and as surfaces that face other ways have been explained too.
ONE_VIEW_LOG_ODDS = 5.0
LOG_ODDS_PER_MOTION = 3.0  # for each metre or radian
MAX_LOG_ODDS = 25.0  # either way
FADING_PER_MOTION = 1.5  # log-odds for each metre or radian in which no picture has borne the pose out

GIVEN_LOG_ODDS = 4.0  # of a pose that was given, and of one whose camera has been blind
CONFIRMED_LOG_ODDS = 8.0  # about 3,000 to 1


class _Spot(NamedTuple):
    tally: Tally
    seconds: float
    """When it was last judged."""


class Ledger:
    def __init__(self, log_odds: float) -> None:
        self._sum = log_odds
        self._first_cap = max(log_odds, 0.0) + ONE_VIEW_LOG_ODDS
        self._motion = 0.0  # while it was borne out
        self._spots: dict[int, _Spot] = {}

        # The number of explained spots, and the sum of their normals.
        self._explained = 0
        self._normals = np.zeros(3)

    @property
    def log_odds(self) -> float:
        off_main_surface = self._explained - float(np.linalg.norm(self._normals))
        gain = min(LOG_ODDS_PER_MOTION * self._motion, EXPLAINED_LOG_ODDS * off_main_surface)
        return min(self._sum, self._first_cap + gain)

    def move(self, motion: float, *, is_borne_out: bool) -> None:
        """Count so many metres plus radians. Without support, the pose fades to one that was merely given."""
        if is_borne_out:
            self._motion += motion
        elif self._sum > GIVEN_LOG_ODDS:
            self._sum = max(self._sum - FADING_PER_MOTION * motion, GIVEN_LOG_ODDS)

    def add(self, tallies: dict[int, Tally], seconds: float) -> None:
        """Take a picture's tallies. A spot counts once however long it is in view, by all its recent pictures."""
        self._spots = {number: spot for number, spot in self._spots.items() if seconds - spot.seconds < SPOT_MEMORY}
        for number, tally in tallies.items():
            if number in self._spots:
                earlier = self._spots[number].tally
                self._count(earlier, -1)
                found = tally.found + TALLY_MEMORY * earlier.found
                tally = Tally(found, tally.missed + TALLY_MEMORY * earlier.missed, tally.normal)
            self._count(tally, 1)
            self._spots[number] = _Spot(tally, seconds)
        self._sum = min(max(self._sum, -MAX_LOG_ODDS), MAX_LOG_ODDS)

    def _count(self, tally: Tally, sign: int) -> None:
        """Add a spot's verdict or, with a sign of -1, take it back."""
        self._sum += sign * (EXPLAINED_LOG_ODDS if tally.is_explained else UNEXPLAINED_LOG_ODDS)
        if tally.is_explained:
            self._explained += sign
            self._normals += sign * tally.normal


def speaks_for_the_pose(tallies: dict[int, Tally]) -> bool:
    """Return whether one picture's spots, taken together, make the pose no less likely."""
    explained = count_explained(tallies)
    return explained * EXPLAINED_LOG_ODDS + (len(tallies) - explained) * UNEXPLAINED_LOG_ODDS >= 0

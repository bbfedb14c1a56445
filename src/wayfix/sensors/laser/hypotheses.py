"""The other places where the robot may be, and their odds against the pose that is followed."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams
from wayfix.sensors.laser.map_fit import NATS, fit_to_map, scan_surfaces
from wayfix.sensors.laser.search import SLIP, Candidate, Search, same_place

MOST = 8
DECISIVE = 6.0  # nats: odds of 400 to 1
GIVEN, UNBROKEN = 8.0, 24.0  # nats that a far rival must bring against a given pose, and a long confirmed one
SLIP_FLOOR = np.diag([0.05, 0.05, 0.02]) ** 2  # the least that a followed pose is taken to be off by


class Hypothesis(NamedTuple):
    pose: Floats
    log_odds: float


class Hypotheses:
    """Odometry carries them, and the local map rates them anew each time: it holds the history, so they need none."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.all: list[Hypothesis] = []

    def move(self, step: Floats) -> None:
        self.all = [Hypothesis(se2.compose(pose, step), log_odds) for pose, log_odds in self.all]

    def rate(self, found: list[Floats], beams: Beams, followed: Candidate, covariance: Floats, trust: float) -> None:
        """Keep the best of these poses and of the known ones. `trust` caps the nats that their distance costs them."""
        stiffness, rated = np.linalg.inv(covariance + SLIP_FLOOR), []
        walls, scan = self.search.walls, scan_surfaces(beams)
        balance = fit_to_map(walls, followed.pose, scan).balance
        refined = self.search.refine([followed.pose, *found, *(each.pose for each in self.all)], beams.surfaces)
        # A place far away has to beat this one at its best, however roughly it is followed.
        near = [fit.evidence for pose, fit in refined if math.dist(pose[:2], followed.pose[:2]) < SLIP[0]]
        shortfall = max([followed.fit.evidence, *near]) - followed.fit.evidence
        for pose, fit in refined:
            offset = se2.difference(pose, followed.pose)
            cost = min(3 * math.log1p(offset @ stiffness @ offset / 3), trust)  # Student's t, for heavy tails
            cost /= max(followed.fit.known, 1 / 4) if trust > GIVEN else 1  # off the map, any view is to be expected
            cost += shortfall * (math.hypot(offset[0], offset[1]) >= SLIP[0])
            if fit.evidence and not same_place(pose, followed.pose):
                # A local map that slipped in a crowd fits best at the pose that slipped with it. The scan does not.
                gain = fit_to_map(walls, pose, scan).balance - balance
                rated.append(Hypothesis(pose, min(fit.evidence - followed.fit.evidence - cost, NATS * gain)))
        self.all = sorted((each for each in rated if each.log_odds > -2 * DECISIVE), key=lambda h: -h.log_odds)[:MOST]

    @property
    def best_odds(self) -> float:
        return self.all[0].log_odds if self.all else -math.inf

    def spread(self, pose: Floats) -> Floats:
        """The covariance that those which are not ruled out add about the followed pose."""
        open_ones = [each for each in self.all if each.log_odds > -DECISIVE]
        if not open_ones:
            return np.zeros((3, 3))
        odds = np.exp([each.log_odds for each in open_ones])
        offsets = se2.difference(np.array([each.pose for each in open_ones]), pose)
        return np.asarray((offsets.T * odds / (1 + odds.sum())) @ offsets)

"""Hypotheses that compete to explain the scans."""

import math
from dataclasses import dataclass, field

import numpy as np

from wayfix import se2
from wayfix.arrays import Floats
from wayfix.laser.search import same_place
from wayfix.laser.tracker import Tracker
from wayfix.laser.verdict import Suspicion, Verdict
from wayfix.reliability import expected_error

MOST = 8
BEATEN = 25.0  # a hypothesis this many beam ends behind the leader is dropped
ODDS = 6.0  # beam ends of lead for each factor e in probability


@dataclass(eq=False)
class Hypothesis:
    tracker: Tracker
    lead: float = 0.0
    """Beam ends explained better than by the leader, summed over scans, less a handicap."""
    suspicion: Suspicion = field(default_factory=Suspicion)
    verdict: Verdict = field(default_factory=Verdict)
    age: int = 0


class Rivals:
    """The first hypothesis leads. It is `anchored` while it descends from a known pose and nothing
    has contradicted it; then only a far better rival replaces it, so a crowd cannot lure it away.
    """

    def __init__(self) -> None:
        self.all: list[Hypothesis] = []
        self.anchored = False

    @property
    def leader(self) -> Hypothesis:
        return self.all[0]

    def holds(self, pose: Floats) -> bool:
        return any(same_place(pose, hypothesis.tracker.pose) for hypothesis in self.all)

    def compete(self, novelty: float) -> None:
        """Compare the latest verdicts. `novelty` is 1 for a new view and 0 for the same one again."""
        leader = self.leader
        for rival in self.all[1:]:
            gain = rival.verdict.score - leader.verdict.score
            chance = 1.0 + 0.04 * max(rival.verdict.mapped, leader.verdict.mapped)  # identical places differ by this
            weight = 1.0 if rival.age <= 4 else novelty
            rival.lead += weight * math.copysign(max(abs(gain) - chance, 0.0), gain)
            if self.anchored:
                rival.lead -= 1.0
        challengers = [rival for rival in self.all[1:] if self._overthrows(rival)]
        if challengers:
            winner = max(challengers, key=lambda rival: rival.lead)
            self.anchored = self.anchored and self._is_close(winner)
            margin = winner.lead
            for hypothesis in self.all:
                hypothesis.lead -= margin
            self.all.sort(key=lambda hypothesis: hypothesis is not winner)
        self._prune()

    def spread(self) -> tuple[float, Floats]:
        """The leader's probability, and the covariance that the rivals add about its pose."""
        if self.anchored or len(self.all) == 1:
            return 1.0, np.zeros((3, 3))
        leads = np.array([hypothesis.lead for hypothesis in self.all])
        odds = np.exp((leads - leads.max()) / ODDS)
        odds /= odds.sum()
        offsets = se2.difference(np.array([h.tracker.pose for h in self.all]), self.leader.tracker.pose)
        return float(odds[0]), (offsets.T * odds) @ offsets

    def _overthrows(self, rival: Hypothesis) -> bool:
        if not self.anchored:
            return rival.lead > ODDS
        if rival.suspicion.doubt > 0:
            return False
        if self._is_close(rival):
            return rival.lead > BEATEN and rival.age >= 3
        return rival.lead > 4 * BEATEN and rival.age >= 5 and rival.suspicion.support > 0.85

    def _is_close(self, rival: Hypothesis) -> bool:
        """Whether the leader could have slipped from there."""
        tracker = self.leader.tracker
        x, y, yaw = se2.difference(rival.tracker.pose, tracker.pose)
        return bool(math.hypot(x, y) < 1.0 + 3 * expected_error(tracker.covariance) and abs(yaw) < 0.8)

    def _prune(self) -> None:
        leader, *others = self.all
        self.all = [leader]
        for rival in sorted(others, key=lambda rival: -rival.lead):
            stale = self.anchored and rival.age > 30
            if rival.lead > -BEATEN and not stale and len(self.all) < MOST and not self.holds(rival.tracker.pose):
                self.all.append(rival)

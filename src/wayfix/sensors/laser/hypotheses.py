"""Hypotheses that compete to explain the scans."""

import math
from dataclasses import dataclass, field

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats
from wayfix.sensors.laser.scan_fit import Suspicion, Verdict
from wayfix.sensors.laser.search import same_place
from wayfix.sensors.laser.tracker import Tracker

MOST = 8
BEATEN = 15.0  # a hypothesis this many beam ends behind the leader is dropped
RING = 12.0  # beam ends that people round the robot can lend a wrong pose
NEARBY = 6.0  # the lead that replaces an anchored leader by a pose that it could have slipped from
ODDS = 4.0  # beam ends of lead for each factor e in probability


@dataclass(eq=False)
class Hypothesis:
    tracker: Tracker
    lead: float = 0.0
    """Beam ends explained better than by the leader, summed over scans, less a handicap."""
    suspicion: Suspicion = field(default_factory=Suspicion)
    verdict: Verdict = field(default_factory=Verdict)
    age: int = 0
    handicap: float = 0.0
    """How unlikely it was to begin with: more than 0 if the robot must have been carried there."""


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

    def keep(self, chosen: Bools) -> None:
        """Drop the others. If the leader is among them, the next best leads."""
        self.all = [hypothesis for hypothesis, kept in zip(self.all, chosen, strict=True) if kept]
        margin = self.leader.lead
        for hypothesis in self.all:
            hypothesis.lead -= margin

    def compete(self, novelty: float) -> None:
        """Compare the latest verdicts. `novelty` is 1 for a new view and 0 for the same one again."""
        leader = self.leader
        for rival in self.all[1:]:
            gain = _gain(rival.verdict, leader.verdict)
            chance = 1.0 + 0.04 * max(rival.verdict.mapped, leader.verdict.mapped)  # identical places differ by this
            weight = 1.0 if rival.age <= 4 else novelty
            rival.lead += weight * math.copysign(max(abs(gain) - chance, 0.0), gain)
            if self.anchored:
                rival.lead -= 0.5
        challengers = [rival for rival in self.all[1:] if self._overthrows(rival)]
        if challengers:
            winner = max(challengers, key=lambda rival: rival.lead)
            self.anchored = self.anchored and winner.handicap == 0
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
        if rival.handicap == 0:
            return rival.lead > NEARBY and rival.age >= 3
        return rival.lead > 2 * BEATEN and rival.age >= 5 and rival.suspicion.support > 0.85

    def _prune(self) -> None:
        leader, *others = self.all
        self.all = [leader]
        for rival in sorted(others, key=lambda rival: -rival.lead):
            stale = self.anchored and rival.age > 30
            if (
                rival.lead + rival.handicap - leader.handicap > -BEATEN
                and not stale
                and len(self.all) < MOST
                and not self.holds(rival.tracker.pose)
            ):
                self.all.append(rival)


def _gain(rival: Verdict, leader: Verdict) -> float:
    """A ring of people passes for a few walls, and one open door lets many beams through. Neither is
    a reason to leave the leader; beams that pierce there and end on walls here are.
    """
    gain, spared = rival.fit - leader.fit, leader.piercing - rival.piercing
    if gain <= 0:
        return gain + min(spared, 0)
    beyond_a_ring = max(rival.fit - max(leader.fit, RING), 0.0)
    return max(beyond_a_ring, min(gain, 2 * spared)) + min(spared, gain)

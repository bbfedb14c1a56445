"""Whom to believe: the vote, the gate on the prediction, and an appeal for when it is the prediction that is wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.estimation.fusion.likelihood import likeliest
from wayfix.estimation.fusion.testimony import Reading
from wayfix.estimation.fusion.vote import GATE, SLACK, Ballot

CONVINCING = 3.0  # nats for a dissenter or against it
MAJORITY_TAKES, UNOPPOSED_TAKES = 1.0, 1.5  # s to make such a case


@dataclass(frozen=True)
class Verdict:
    ballot: Ballot
    rejected: set[str] = field(default_factory=set)
    refuted: set[str] = field(default_factory=set)
    """Those of them that the others have shown to be wrong."""
    winners: list[str] = field(default_factory=list)
    """Those that have shown the prediction to be wrong."""
    contested: bool = False


class Jury:
    def __init__(self) -> None:
        self._cases: dict[str, float] = {}  # of the sensors that miss the prediction
        self._seconds = 0.0

    def hear(
        self,
        standing: Mapping[str, Evidence],
        fresh: Sequence[Reading],
        pose: Floats,
        covariance: Floats,
        seconds: float,
    ) -> Verdict:
        elapsed, self._seconds = min(max(seconds - self._seconds, 0.0), 0.5), seconds
        ballot = Ballot.of(standing, pose, covariance)
        outvoted, misfits = ballot.outvoted(), ballot.misfits()
        rejected, dissenters = outvoted | misfits, misfits - outvoted
        upholders = len(ballot.names) - len(rejected)
        self._cases = {name: self._cases.get(name, 0.0) for name in sorted(misfits)}
        for name, case in self._cases.items():
            allies = [ally for ally in ballot.allies(name) if ally in dissenters]
            if name in outvoted:
                case -= CONVINCING * elapsed / MAJORITY_TAKES
            elif len(allies) > max(upholders, 1):
                case = max(case, 0.0) + CONVINCING * elapsed / MAJORITY_TAKES
            elif not upholders:
                case += CONVINCING * elapsed / max(UNOPPOSED_TAKES, 3 * standing[name].lasts)
            else:
                case += _testimony_for(name, ballot, fresh, pose)
            self._cases[name] = max(case, -1.5 * CONVINCING)
            if case >= CONVINCING:
                self._cases = {}
                return Verdict(ballot, rejected - set(allies), winners=allies)
        refuted = {name for name, case in self._cases.items() if case <= -CONVINCING}
        return Verdict(ballot, rejected, refuted, contested=any(case > 1 for case in self._cases.values()))


def _testimony_for(name: str, ballot: Ballot, fresh: Sequence[Reading], pose: Floats) -> float:
    """How much likelier the other sensors' new readings are where a dissenter puts the robot than at the pose."""
    linear, total = ballot.linear[ballot.names.index(name)], 0.0
    there = pose + np.linalg.solve(linear.information + 0.01 * np.eye(3), linear.information @ linear.offset)
    for reading in fresh:
        if reading.sensor != name:
            here, away = (likeliest(reading.evidence, each, SLACK).surprise for each in (pose, there))
            total += reading.share * (min(here, GATE) - min(away, GATE)) / 2
    return total

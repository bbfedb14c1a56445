"""Follow the most reliable localizer, after Wang et al. The estimator says which ones can be believed."""

from dataclasses import replace
from enum import IntEnum, auto
from typing import NamedTuple

from pydantic import Field

from wayfix.core.messages import Estimate, Status
from wayfix.core.reliability import expected_error
from wayfix.estimation.arbiters.localizers import Heard
from wayfix.estimation.arbiters.monitor import Monitor, MonitorSettings
from wayfix.estimation.fusion.policies import PolicySettings


class SwitchSettings(MonitorSettings):
    penalty: float = Field(0.12, ge=0, le=1)
    """How much more reliable another localizer must be to take over."""


class Rank(IntEnum):
    """How far a localizer is believed, from least to most."""

    STARTING = auto()
    LOST = auto()
    CONTRADICTED = auto()
    SILENT = auto()  # or failed: its last estimate is carried on
    MISDATED = auto()
    BELIEVED = auto()
    ANCHORED = auto()  # Its pose is relative to a tag or a taught scan, which the robot is near.


class _Score(NamedTuple):
    rank: Rank
    reliability: float
    """Of a localizer that is lost, it is negative, and the less so the smaller its covariance."""


class Switch(Monitor):
    def __init__(self, settings: SwitchSettings, start: Estimate) -> None:
        self.penalty = settings.penalty
        super().__init__(settings, start, settings if isinstance(settings, PolicySettings) else PolicySettings())

    def reset(self, start: Estimate) -> None:
        super().reset(start)
        self.current = ""  # the localizer that is followed
        self._noted = start  # the last estimate whose note was passed on

    def step(self, stamp: int) -> Estimate:
        """Return the robot's pose at a stamp."""
        self.advance(stamp)
        pose = self._follow(stamp)
        is_unchecked = self.current and self.is_alone(self.current)
        fused = None if is_unchecked else self.fused(stamp)
        if fused:
            is_borne_out = self.current and pose.reliability and self.agrees(pose)
            pose = self.choose(pose if is_borne_out else None, fused)
        self.given = Heard(pose, self.now, self.now)

        rejected = self.rejected()
        note = self._new_note()
        return replace(pose, rejected=rejected, note=note) if rejected or note else pose

    def choose(self, followed: Estimate | None, fused: Estimate) -> Estimate:
        """Return the localizer's pose if the estimator bears it out, with a status no better than the estimator's."""
        if not followed:
            return fused
        if fused.status is Status.TRACKING:
            return followed
        covariance = max(followed.covariance, fused.covariance, key=expected_error)
        reliability = min(followed.reliability, fused.reliability)
        return replace(followed, covariance=covariance, reliability=reliability, status=fused.status, cause=fused.cause)

    def _follow(self, stamp: int) -> Estimate:
        """Apply the paper's rule within the best rank, and return the estimate of the localizer that it picks."""
        ratings = {name: self.rating(name, stamp) for name in self.heard}
        scores = {name: self._score(name, rating) for name, rating in ratings.items()}
        start_rank = Rank.STARTING if self.start.estimate.status is Status.INITIALIZING else Rank.CONTRADICTED
        to_beat = scores.get(self.current, _Score(start_rank, 1.0))
        if to_beat.rank >= Rank.BELIEVED:
            to_beat = _Score(to_beat.rank, to_beat.reliability + self.penalty)

        best = max(scores, key=scores.__getitem__, default="")
        if best and scores[best] > to_beat:
            self.current = best
        return ratings[self.current] if self.current else self.start.carried(stamp, self.now, doubted=False)

    def _score(self, name: str, rating: Estimate) -> _Score:
        return _Score(self._rank(name, rating), rating.reliability or -rating.covariance.trace())

    def _rank(self, name: str, rating: Estimate) -> Rank:
        if not rating.reliability:
            return Rank.STARTING if rating.status is Status.INITIALIZING else Rank.LOST
        if self.is_faulty(name) or not self.agrees(rating):
            return Rank.CONTRADICTED
        if name in self.misdated:
            return Rank.MISDATED
        if self.is_doubted(name):
            return Rank.SILENT
        return Rank.ANCHORED if rating.anchor else Rank.BELIEVED

    def _new_note(self) -> str:
        """Return the note of the followed localizer's last estimate, once."""
        if not self.current or self.heard[self.current].estimate is self._noted:
            return ""
        self._noted = self.heard[self.current].estimate
        return self._noted.note

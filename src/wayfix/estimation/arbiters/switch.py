"""Follow the most reliable localizer, after Wang et al. The estimator says which ones can be believed."""

from dataclasses import replace
from enum import IntEnum, auto

from pydantic import Field

from wayfix.core.messages import Estimate, Status
from wayfix.core.reliability import expected_error, rated
from wayfix.estimation.arbiters.localizers import Heard
from wayfix.estimation.arbiters.monitor import Monitor, MonitorSettings
from wayfix.estimation.fusion.policies import PolicySettings


class SwitchSettings(MonitorSettings):
    penalty: float = Field(0.12, ge=0, le=1)
    """How much more reliable another localizer must be to take over."""


class Rank(IntEnum):
    STARTING = auto()
    LOST = auto()
    CONTRADICTED = auto()
    SILENT = auto()  # or failed: its last word is carried on
    MISDATED = auto()
    BELIEVED = auto()


class Switch(Monitor):
    def __init__(self, settings: SwitchSettings, start: Estimate) -> None:
        self.penalty = settings.penalty
        super().__init__(settings, start, settings if isinstance(settings, PolicySettings) else PolicySettings())

    def reset(self, start: Estimate) -> None:
        super().reset(start)
        self.current, self._noted = "", start

    def step(self, stamp: int) -> Estimate:
        self.advance(stamp)
        pose = self._follow(stamp)
        if not (self.current and self.is_alone(self.current)) and (fused := self.fused(stamp)):
            pose = self.choose(pose if self.current and pose.reliability and self.agrees(pose) else None, fused)
        self.given, rejected, note = Heard(pose, self.now, self.now), self.rejected(), ""
        if self.current and (told := self.heard[self.current].estimate) is not self._noted:
            self._noted, note = told, told.note
        return replace(pose, rejected=rejected, note=note) if rejected or note else pose

    def choose(self, followed: Estimate | None, fused: Estimate) -> Estimate:
        """The localizer's pose, if the estimator bears it out, with a status no better than the estimator's."""
        if not followed:
            return fused
        if fused.status is Status.TRACKING:
            return followed
        covariance = max(followed.covariance, fused.covariance, key=expected_error)
        return rated(followed.stamp, followed.pose, covariance, fused.status, followed.source)

    def _follow(self, stamp: int) -> Estimate:
        """The paper's rule, within the best rank. Of those that are lost, the one with the least doubt."""
        ratings = {name: self.rating(name, stamp) for name in self.heard}
        scores = {name: (self._rank(name, r), r.reliability or -r.covariance.trace()) for name, r in ratings.items()}
        start = Rank.STARTING if self.start.estimate.status is Status.INITIALIZING else Rank.CONTRADICTED
        rank, reliability = scores.get(self.current, (start, 1.0))
        best = max(scores, key=scores.__getitem__, default="")
        if best and scores[best] > (rank, reliability + self.penalty * (rank is Rank.BELIEVED)):
            self.current = best
        return ratings[self.current] if self.current else self.start.carried(stamp, self.now, doubted=False)

    def _rank(self, name: str, rating: Estimate) -> Rank:
        if not rating.reliability:
            return Rank.STARTING if rating.status is Status.INITIALIZING else Rank.LOST
        if self.is_faulty(name) or not self.agrees(rating):
            return Rank.CONTRADICTED
        return Rank.MISDATED if name in self.misdated else Rank.SILENT if self.is_doubted(name) else Rank.BELIEVED

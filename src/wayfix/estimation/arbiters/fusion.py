"""Fuse the localizers' evidence. While only one has any, its own estimate is the best there is, and is followed."""

import dataclasses

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Estimate, Status
from wayfix.core.reliability import expected_error
from wayfix.estimation.arbiters.components import Component, State
from wayfix.estimation.arbiters.panel import START
from wayfix.estimation.arbiters.switch import Switch, SwitchSettings
from wayfix.estimation.fusion.filter import EvidenceFilter
from wayfix.estimation.fusion.settings import FilterSettings

COMPANY_LASTS = 60.0  # s after a second sensor's last evidence
SURER = 0.6  # the share of the filter's expected error below which a localizer's own estimate is taken


class FusionSettings(FilterSettings, SwitchSettings):
    pass


class Fusion(Switch):
    settings: FusionSettings

    def __init__(self, settings: FusionSettings, start: Estimate, rng: np.random.Generator) -> None:
        self.rng = rng
        super().__init__(settings, start)

    def reset(self, start: Estimate) -> None:
        super().reset(start)
        self.filter: EvidenceFilter | None = None
        self._spoke: dict[str, float] = {}

    def step(self, stamp: int) -> Estimate:
        if not self._has_company():
            return super().step(stamp)
        odometry = self._advance(stamp)
        self._spoke |= dict.fromkeys(self.testimony.speakers(), self._clock)
        if (
            sum(self._clock - then < COMPANY_LASTS for name, then in self._spoke.items() if name not in self.misdated)
            < 2
        ):
            self.filter = None
            return super().step(stamp)
        moving = odometry if self.track else None
        self.filter = self.filter or self._start_filter(moving)
        self.filter.step(self.testimony, moving, self._clock)
        self._verdict = self.filter.verdict
        fused, followed = self.filter.estimate(stamp, moving, self._clock, "fusion"), self._follow(stamp)
        if fused.status is Status.TRACKING and self._is_disputed(odometry):
            fused = dataclasses.replace(fused, status=Status.DEGRADED)
        return self._give(self._better(fused, followed), odometry)

    def _is_disputed(self, odometry: Floats) -> bool:
        """A sensor has been rejected, and none of those that remain is sure of the pose itself."""
        if not self._rejected:
            return False
        return all(each.estimate.status is not Status.TRACKING for each in self._upholders(odometry))

    def _checks(self) -> bool:
        return self.settings.method == "vote"

    def _believe(self, component: Component) -> None:
        super()._believe(component)
        if self.filter:
            self.filter.start_at(component.pose, component.covariance, component.odometry, self._clock)

    def _start_filter(self, odometry: Floats | None) -> EvidenceFilter:
        started = EvidenceFilter(self.settings, self.rng)
        if self._given.estimate.status is not Status.INITIALIZING:
            started.start_at(self._given.pose, self._given.covariance, odometry, self._clock)
        return started

    def _better(self, fused: Estimate, followed: Estimate) -> Estimate:
        """A localizer may know more than its evidence can say, such as the habits of its odometry."""
        usable = self.current != START and self._state(self.current) in (State.ACTIVE, State.ABSTAINING)
        if usable and followed.reliability and self._checks():
            error, gap = expected_error(fused.covariance), se2.difference(followed.pose, fused.pose)
            if expected_error(followed.covariance) < SURER * error and np.hypot(gap[0], gap[1]) < error:
                return followed
        return dataclasses.replace(fused, note=followed.note) if followed.note else fused

"""Follow the most reliable localizer, and carry its last estimate forward on odometry."""

import dataclasses
import math

import numpy as np
from pydantic import Field

from wayfix.core.arrays import Floats
from wayfix.core.messages import Estimate, Status
from wayfix.core.reliability import BELIEVED, rated
from wayfix.estimation.arbiters.components import Component
from wayfix.estimation.arbiters.panel import START, Panel, PanelSettings
from wayfix.estimation.fusion.jury import Jury

ALARM_GRACE = 1.0  # s in which another sensor may bear the pose out, once one has found it contradicted
CONFIRMED_GRACE = 3.0  # s after one has, which outlast a lost laser's own search


class SwitchSettings(PanelSettings):
    penalty: float = Field(0.12, ge=0, le=1)
    """How much more reliable another localizer must be to take over."""


class Switch(Panel):
    settings: SwitchSettings

    def reset(self, start: Estimate) -> None:
        super().reset(start)
        self.current, self._calm, self._lost_after = START, self._clock, self._clock + ALARM_GRACE
        self._jury = Jury()

    def step(self, stamp: int) -> Estimate:
        odometry = self._advance(stamp)
        if self._has_company() and len(self._components) > 1:
            self._hold_vote(odometry)
        else:
            self._verdict = None
        return self._give(self._follow(stamp), odometry)

    def _hold_vote(self, odometry: Floats) -> None:
        fresh, standing = self.testimony.take(odometry), self.testimony.standing(odometry, self._clock)
        if fresh or (self._verdict and self._verdict.ballot.names != list(standing)):
            given = self._given
            doubt = given.covariance if given.estimate.status in BELIEVED else np.diag([1e6, 1e6, 1e2])
            self._verdict = self._jury.hear(standing, fresh, given.pose, doubt, self._clock)
            if self._verdict.winners:
                self._switch_to(self._verdict.winners[0])

    def _switch_to(self, name: str) -> None:
        """Once a localizer is followed, there is no way back to the start pose."""
        self.current = name
        self._components.pop(START, None)

    def _follow(self, stamp: int) -> Estimate:
        ratings = {
            name: c.rating(stamp, self._is_silent(c) or name in self.misdated) for name, c in self._components.items()
        }
        scores = {name: self._score(name, rating) for name, rating in ratings.items()}
        best = max(scores, key=scores.__getitem__)
        if scores[best] - (self.settings.penalty if scores[self.current] > 0 else 0.0) > scores[self.current]:
            self._switch_to(best)
        self._components[self.current].note = ""
        return ratings[self.current]

    def _give(self, estimate: Estimate, odometry: Floats) -> Estimate:
        alarmed = self._verdict is not None and self._is_alarmed()
        if not alarmed:
            self._calm, self._lost_after = self._clock, self._clock + ALARM_GRACE
        elif upholders := self._upholders(odometry):
            confirmed = any(each.estimate.status is Status.TRACKING and each.heard > self._calm for each in upholders)
            self._lost_after = max(self._lost_after, self._clock + (CONFIRMED_GRACE if confirmed else ALARM_GRACE))
        if alarmed and estimate.status in BELIEVED:
            status = Status.LOST if self._clock > self._lost_after else Status.DEGRADED
            estimate = rated(estimate.stamp, estimate.pose, estimate.covariance, status, estimate.source, estimate.note)
        self._given, rejected = Component.of(estimate, odometry), self._sources({*self._rejected, *self.misdated})
        return dataclasses.replace(estimate, rejected=rejected) if rejected else estimate

    def _upholders(self, odometry: Floats) -> list[Component]:
        """Those that were on the winning side of the last vote, and whose evidence still stands."""
        voters = self._verdict.ballot.names if self._verdict else []
        standing = self.testimony.standing(odometry, self._clock)
        return [self._components[name] for name in voters if name in standing and name not in self._rejected]

    def _is_alarmed(self) -> bool:
        return any(each.alarmed and not self._is_silent(each) for each in self._components.values())

    def _score(self, name: str, rating: Estimate) -> float:
        """The reliability, or for those that count as 0, an order: any word is better than silence."""
        if name == START:
            return -0.5 if rating.status is Status.DEGRADED else -3.0
        if self._components[name].failed or self._is_silent(self._components[name]):
            return rating.reliability * 1e-3 - (0.5 if rating.reliability else 2.0)
        if name in self._rejected:
            return -0.9
        if name in self.misdated and rating.reliability:
            return rating.reliability * 1e-3 - 0.25
        # Of those that are lost, the one with the least doubt; one that has no pose at all comes after them.
        doubt = math.inf if rating.status is Status.INITIALIZING else rating.covariance[0, 0] + rating.covariance[1, 1]
        return rating.reliability or -1.0 + 0.01 / (1 + float(doubt))

"""Follow the most reliable localizer, and carry its last estimate forward on odometry."""

import logging
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from wayfix import se2
from wayfix.arrays import Floats
from wayfix.messages import SECOND, Estimate, Odometry, Status
from wayfix.odometry.noise import OdometryNoise
from wayfix.odometry.track import CLOCK_RESET, OdometryTrack
from wayfix.reliability import rated

log = logging.getLogger(__name__)


class SwitchSettings(OdometryNoise):
    penalty: float = Field(0.12, ge=0, le=1)
    """How much more reliable another localizer must be to take over."""
    timeout: float = Field(2.0, gt=0)
    """Seconds without an estimate after which a localizer counts as failed."""


@dataclass(eq=False)
class _Component:
    """A localizer's last estimate, moved on to the odometry pose in `odometry`."""

    estimate: Estimate
    pose: Floats
    covariance: Floats
    odometry: Floats
    heard: float = 0.0  # on the switch's own clock
    note: str = ""  # until it has been passed on


class Switch:
    def __init__(self, settings: SwitchSettings, start: Estimate) -> None:
        """`start` is carried forward until a localizer has something better."""
        self.settings, self.track = settings, OdometryTrack()
        self.reset(start)
        self._now: int | None = None
        self._clock = 0.0

    def reset(self, start: Estimate) -> None:
        """Forget the localizers' past: the base is here now."""
        self.current = ""
        self._components = {
            "": _Component(start, start.pose, start.covariance, self.track.latest if self.track else se2.pose())
        }

    def add_odometry(self, odometry: Odometry) -> None:
        self.track.add(odometry)

    def add_estimate(self, name: str, estimate: Estimate) -> None:
        if not np.isfinite(estimate.pose.sum() + estimate.covariance.sum() + estimate.reliability):
            log.warning(f"{name} gave an estimate with NaN or infinity in it, which is ignored.")
            return
        before = self._components.get(name)
        if estimate.status is Status.INITIALIZING and before and before.estimate.reliability > 0:
            return  # it has restarted, and what it knew before is still the best there is
        self._advance_clock(estimate.stamp)
        odometry = self.track.at(estimate.stamp)
        self._components[name] = _Component(
            estimate, estimate.pose, estimate.covariance, odometry, self._clock, estimate.note
        )

    def step(self, stamp: int) -> Estimate:
        self._advance(stamp)
        ratings = {name: self._rate(component, stamp) for name, component in self._components.items()}
        scores = {name: self._score(name, rating) for name, rating in ratings.items()}
        best = max(scores, key=scores.__getitem__)
        if scores[best] - (self.settings.penalty if scores[self.current] > 0 else 0.0) > scores[self.current]:
            self.current = best
            self._components.pop("", None)
        self._components[self.current].note = ""
        return ratings[self.current]

    def map_to_odom(self, estimate: Estimate) -> Floats:
        """The transform that takes the odometry, as it was sent, to this pose."""
        if not self.track:
            return estimate.pose
        return se2.compose(estimate.pose, se2.inverse(self.track.raw_at(estimate.stamp)))

    def _advance(self, stamp: int) -> None:
        self._advance_clock(stamp)
        odometry = self.track.at(stamp)
        for component in self._components.values():
            if component.odometry is not odometry:
                step = se2.between(component.odometry, odometry)
                noise = self.settings.covariance(step)
                component.covariance = se2.propagate(component.pose, component.covariance, step, noise)
                component.pose, component.odometry = se2.compose(component.pose, step), odometry

    def _advance_clock(self, stamp: int) -> None:
        """Count the seconds that pass, through stamps that jitter or are set back."""
        before = self._now if self._now is not None and stamp > self._now - CLOCK_RESET else stamp
        self._now = max(before, stamp)
        self._clock += (self._now - before) / SECOND

    def _is_silent(self, component: _Component) -> bool:
        return self._clock - component.heard > self.settings.timeout

    def _rate(self, component: _Component, stamp: int) -> Estimate:
        told = component.estimate
        silent = self._is_silent(component)
        status = Status.DEGRADED if silent and told.status is Status.TRACKING else told.status
        rating = rated(stamp, component.pose, component.covariance, status, told.source)
        reliability = min(rating.reliability, told.reliability)
        return Estimate(stamp, rating.pose, rating.covariance, reliability, rating.status, told.source, component.note)

    def _score(self, name: str, rating: Estimate) -> float:
        """The reliability, or for those that count as 0, an order: any word is better than silence."""
        if not name:
            return -0.5 if rating.status is Status.DEGRADED else -3.0
        if self._is_silent(self._components[name]):
            return rating.reliability * 1e-3 - (0.5 if rating.reliability else 2.0)
        return rating.reliability or -1.0

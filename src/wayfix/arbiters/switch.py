"""Follow the most reliable localizer, and carry its last estimate forward on odometry."""

import dataclasses
import logging
import math
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from wayfix import se2
from wayfix.arbiters.components import Component, State, is_sound
from wayfix.arrays import Floats
from wayfix.evidence import Evidence
from wayfix.fusion.testimony import Testimony
from wayfix.messages import SECOND, Estimate, Odometry, Status, Vote
from wayfix.odometry.noise import OdometryNoise
from wayfix.odometry.track import CLOCK_RESET, OdometryTrack
from wayfix.reliability import BELIEVED, rated

if TYPE_CHECKING:
    from wayfix.fusion.jury import Jury, Verdict

log = logging.getLogger(__name__)

START = ""  # the name under which the start pose is carried forward
ALARM_GRACE = 1.0  # s in which another sensor may bear the pose out, once one has found it contradicted


class SwitchSettings(OdometryNoise):
    penalty: float = Field(0.12, ge=0, le=1)
    """How much more reliable another localizer must be to take over."""
    timeout: float = Field(2.0, gt=0)
    """Seconds without an estimate after which a localizer counts as failed."""


class Switch:
    def __init__(self, settings: SwitchSettings, start: Estimate) -> None:
        """`start` is carried forward until a localizer has something better."""
        self.settings, self.track = settings, OdometryTrack()
        self._now: int | None = None
        self._clock = self._reassured = 0.0
        self.expects_many = False  # then the first localizer to speak may not contradict the start pose unheard
        self.reset(start)

    def reset(self, start: Estimate) -> None:
        """Forget the localizers' past: the base is here now."""
        self.current, self.testimony = START, Testimony()
        self._components = {START: Component.of(start, self.track.latest if self.track else se2.pose())}
        self._given = dataclasses.replace(self._components[START])  # the last pose that went out
        self._jury: Jury | None = None
        self._verdict: Verdict | None = None

    def add_odometry(self, odometry: Odometry) -> None:
        self.track.add(odometry)

    def add_estimate(self, name: str, estimate: Estimate) -> None:
        before = self._components.get(name)
        if not is_sound(estimate):
            log.warning(f"{name} gave an estimate with NaN or infinity in it, which is ignored.")
            unknown = Estimate(estimate.stamp, se2.pose(), np.eye(3) * 1e4, 0.0, Status.INITIALIZING, estimate.source)
            component = dataclasses.replace(before or Component.of(unknown, se2.pose()), failed=True)
        elif estimate.status is Status.INITIALIZING and before and before.estimate.reliability > 0:
            return  # it has restarted, and what it knew before is still the best there is
        elif before and estimate.stamp == before.estimate.stamp and self._is_silent(before):
            return  # it has frozen, clock and all
        else:
            self._advance_clock(estimate.stamp)
            news = estimate, self.track.at(estimate.stamp), self._clock
            component = before.after(name, *news) if before else Component.of(*news)
        had_company, self._components[name] = self._has_company(), component
        if self._has_company():
            for each in [name] if had_company else sorted(self._components.keys() - {START}):
                self._testify(each, self._components[each])

    def _testify(self, name: str, component: Component) -> None:
        evidence = Evidence() if component.failed else component.evidence(self._given if self._checks() else None)
        if evidence is not None:
            self.testimony.add(name, evidence, component.odometry, component.heard)

    def step(self, stamp: int) -> Estimate:
        odometry = self._advance(stamp)
        if self._has_company() and len(self._components) > 1:
            self._hold_vote(odometry)
        else:
            self._verdict = None
        return self._give(self._follow(stamp), odometry)

    def vote(self, stamp: int) -> Vote:
        """Each localizer's state and reliability, and the correlations of their evidence."""
        names, ballot = sorted(self._components.keys() - {START}), self._verdict and self._verdict.ballot
        table = np.full((len(names), len(names)), math.nan)
        if ballot:
            voters = [names.index(name) for name in ballot.names]
            table[np.ix_(voters, voters)] = ballot.correlations
        states = [self._state(name) for name in names]
        counted = [state in (State.ACTIVE, State.ABSTAINING) for state in states]
        reliabilities = np.array([self._components[name].rating(stamp, False).reliability for name in names]) * counted
        return Vote(stamp, tuple(names), tuple(states), reliabilities, table.ravel())

    def overruled(self) -> tuple[str, ...]:
        """The sources of the localizers that should start again from the arbiter's pose."""
        return self._sources(self._verdict.refuted if self._verdict else ())

    def map_to_odom(self, estimate: Estimate) -> Floats:
        """The transform that takes the odometry, as it was sent, to this pose."""
        if not self.track:
            return estimate.pose
        return se2.compose(estimate.pose, se2.inverse(self.track.raw_at(estimate.stamp)))

    def _checks(self) -> bool:
        """Whether it doubts what it is told, which the baselines do not."""
        return True

    def _has_company(self) -> bool:
        return (
            self.expects_many if START in self._components and len(self._components) < 3 else len(self._components) > 1
        )

    @property
    def _rejected(self) -> Collection[str]:
        return self._verdict.rejected if self._verdict else ()

    def _sources(self, names: Collection[str]) -> tuple[str, ...]:
        """Of these, and of those that have failed."""
        return tuple(each.estimate.source for name, each in self._components.items() if each.failed or name in names)

    def _hold_vote(self, odometry: Floats) -> None:
        from wayfix.fusion.jury import Jury  # brings the compiler, which one localizer alone does without

        fresh, standing = self.testimony.take(odometry), self.testimony.standing(odometry, self._clock)
        if fresh or (self._verdict and self._verdict.ballot.names != list(standing)):
            given, self._jury = self._given, self._jury or Jury()
            doubt = given.covariance if given.estimate.status in BELIEVED else np.diag([1e6, 1e6, 1e2])
            self._verdict = self._jury.hear(standing, fresh, given.pose, doubt, self._clock)
            self.current = next(iter(self._verdict.winners), self.current)

    def _follow(self, stamp: int) -> Estimate:
        ratings = {name: c.rating(stamp, self._is_silent(c)) for name, c in self._components.items()}
        scores = {name: self._score(name, rating) for name, rating in ratings.items()}
        best = max(scores, key=scores.__getitem__)
        if scores[best] - (self.settings.penalty if scores[self.current] > 0 else 0.0) > scores[self.current]:
            self.current = best
            self._components.pop(START, None)
        self._components[self.current].note = ""
        return ratings[self.current]

    def _give(self, estimate: Estimate, odometry: Floats) -> Estimate:
        alarmed = self._verdict is not None and self._is_alarmed()
        if not alarmed or (self._verdict and self._verdict.upheld):
            self._reassured = self._clock
        if alarmed and estimate.status in BELIEVED:
            status = Status.LOST if self._clock - self._reassured > ALARM_GRACE else Status.DEGRADED
            estimate = rated(estimate.stamp, estimate.pose, estimate.covariance, status, estimate.source, estimate.note)
        self._given, rejected = Component.of(estimate, odometry), self._sources(self._rejected)
        return dataclasses.replace(estimate, rejected=rejected) if rejected else estimate

    def _is_alarmed(self) -> bool:
        return any(each.alarmed and not self._is_silent(each) for each in self._components.values())

    def _advance(self, stamp: int) -> Floats:
        self._advance_clock(stamp)
        odometry = self.track.at(stamp)
        for component in (*self._components.values(), *[self._given] * self._has_company()):
            component.carry(odometry, self.settings)
        return odometry

    def _advance_clock(self, stamp: int) -> None:
        """Count the seconds that pass, through stamps that jitter or are set back."""
        before = self._now if self._now is not None and stamp > self._now - CLOCK_RESET else stamp
        self._now = max(before, stamp)
        self._clock += (self._now - before) / SECOND

    def _is_silent(self, component: Component) -> bool:
        return self._clock - component.heard > self.settings.timeout

    def _state(self, name: str) -> State:
        component = self._components[name]
        if component.failed or self._is_silent(component):
            return State.FAILED if component.failed else State.SILENT
        if name in self._rejected:
            return State.REJECTED
        speaks = name in self._verdict.ballot.names if self._verdict else component.estimate.reliability > 0
        return State.ACTIVE if speaks else State.ABSTAINING

    def _score(self, name: str, rating: Estimate) -> float:
        """The reliability, or for those that count as 0, an order: any word is better than silence."""
        if name == START:
            return -0.5 if rating.status is Status.DEGRADED else -3.0
        if self._components[name].failed or self._is_silent(self._components[name]):
            return rating.reliability * 1e-3 - (0.5 if rating.reliability else 2.0)
        if name in self._rejected:
            return -0.9
        # Of those that are lost, the one with the least doubt; one that has no pose at all comes after them.
        doubt = math.inf if rating.status is Status.INITIALIZING else rating.covariance[0, 0] + rating.covariance[1, 1]
        return rating.reliability or -1.0 + 0.01 / (1 + float(doubt))

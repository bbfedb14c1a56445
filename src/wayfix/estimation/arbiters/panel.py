"""What every arbiter keeps: its localizers, their evidence, the last verdict on them, and a clock."""

import dataclasses
import logging
import math
from collections import defaultdict
from collections.abc import Collection

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import SECOND, Estimate, Odometry, Status, Vote
from wayfix.estimation.arbiters.components import Component, State, is_sound
from wayfix.estimation.arbiters.reversing import ReverseWatch
from wayfix.estimation.fusion.jury import Verdict
from wayfix.estimation.fusion.testimony import Testimony
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.track import CLOCK_RESET, OdometryTrack

log = logging.getLogger(__name__)

START = ""  # the name under which the start pose is carried forward


class PanelSettings(OdometryNoise):
    timeout: float = Field(2.0, gt=0)
    """Seconds without an estimate after which a localizer counts as failed."""


class Panel:
    def __init__(self, settings: PanelSettings, start: Estimate) -> None:
        """`start` is carried forward until a localizer has something better."""
        self.settings, self.track = settings, OdometryTrack()
        self._now: int | None = None
        self._clock, self._epoch = 0.0, 0
        self.expects_many = False  # then the first localizer to speak may not contradict the start pose unheard
        self.can_vote = True  # without, it only follows, which needs no kernel
        self.misdated: set[str] = set()  # the localizers whose clocks run ahead
        self.reset(start)

    def reset(self, start: Estimate) -> None:
        """Forget the localizers' past: the base is here now."""
        self.testimony = Testimony()
        self._components = {START: Component.of(start, self.track.latest if self.track else se2.pose())}
        self._given = dataclasses.replace(self._components[START])  # the last pose that went out
        self._drift = self.track.drift  # as much as the start pose has been given
        self._verdict: Verdict | None = None
        self._watches = defaultdict[str, ReverseWatch](ReverseWatch)

    def add_odometry(self, odometry: Odometry) -> None:
        self.track.add(odometry)
        if odometry.epoch != self._epoch or self._drift is None:
            self._epoch, self._drift = odometry.epoch, self.track.drift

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
            if self._checks() and self._shows_reversing(name, component):
                self._believe(component)
            for each in [name] if had_company else sorted(self._components.keys() - {START}):
                self._testify(each, self._components[each])

    def distrust_clocks(self, names: set[str]) -> None:
        """These have no vote, since there is no telling which odometry goes with their readings."""
        if names - self.misdated:
            self._now = None  # it may be by one of them
        self.misdated = names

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
        """The transform that takes the wheels' own total to this pose; with no wheels, the odometry as it was sent."""
        if not self.track:
            return estimate.pose
        return se2.compose(estimate.pose, se2.inverse(self.track.counted_at(estimate.stamp)))

    def _testify(self, name: str, component: Component) -> None:
        barred = component.failed or name in self.misdated
        evidence = Evidence() if barred else component.evidence(self._given if self._checks() else None)
        if evidence is not None:
            self.testimony.add(name, evidence, component.odometry, component.heard)

    def _shows_reversing(self, name: str, component: Component) -> bool:
        """Whether it has the robot reversing against the odometry's word, and no sensor contradicts it."""
        if component.failed or not self._watches[name].sees_reversing(component.estimate, component.odometry):
            return False
        others = (each for key, each in self._components.items() if key not in (name, START))
        return all(each.failed or self._is_silent(each) or each.allows(component) for each in others)

    def _believe(self, component: Component) -> None:
        """Predict from this one's estimate."""
        self._given = dataclasses.replace(component)

    def _checks(self) -> bool:
        """Whether it doubts what it is told, which the baselines do not."""
        return True

    def _has_company(self) -> bool:
        heard = len(self._components) - (START in self._components)
        return self.can_vote and (heard > 1 or (self.expects_many and START in self._components))

    @property
    def _rejected(self) -> Collection[str]:
        return self._verdict.rejected if self._verdict else ()

    def _sources(self, names: Collection[str]) -> tuple[str, ...]:
        """Of these, and of those that have failed."""
        return tuple(each.estimate.source for name, each in self._components.items() if each.failed or name in names)

    def _advance(self, stamp: int) -> Floats:
        self._advance_clock(stamp)
        odometry = self.track.at(stamp)
        if (start := self._components.get(START)) and start.odometry is not odometry:
            start.carry(odometry, self.settings, self._new_drift(start.odometry))
        for component in (*self._components.values(), *[self._given] * self._has_company()):
            component.carry(odometry, self.settings)
        return odometry

    def _new_drift(self, since: Floats) -> Floats | None:
        """What the odometry's own covariance has grown by, in the base frame at `since`.

        It shrinks when a scan replaces the wheels' guess, and then has to make that up first.
        """
        if (drift := self.track.drift) is None or self._drift is None:
            return None
        if not np.isfinite(grown := drift - self._drift).all() or np.linalg.eigvalsh(grown)[0] < -1e-12:
            return np.zeros((3, 3))
        self._drift, rotation = drift, se2.rotation(self.track.raw[2] - self.track.latest[2] + since[2])
        return np.asarray(rotation.T @ grown @ rotation)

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
        if name in self._rejected or name in self.misdated:
            return State.REJECTED
        speaks = name in self._verdict.ballot.names if self._verdict else component.estimate.reliability > 0
        return State.ACTIVE if speaks else State.ABSTAINING

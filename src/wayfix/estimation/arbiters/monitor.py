"""What both arbiters know: each localizer's last estimate, and what the estimator makes of their evidence."""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Estimate, Odometry, Status, Vote
from wayfix.core.reliability import BELIEVED
from wayfix.estimation.arbiters.localizers import Heard, State
from wayfix.estimation.fusion.belief import Belief
from wayfix.estimation.fusion.correlation import correlate, current_fits
from wayfix.estimation.fusion.estimator import Estimator, estimate_of
from wayfix.estimation.fusion.hypothesis import Hypothesis
from wayfix.estimation.fusion.likelihood import GATE
from wayfix.estimation.fusion.policies import PolicySettings, policy_of
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.odometer import Moment, Odometer

ALONE_AFTER = 30.0  # s without a word from any other localizer, after which a localizer is passed on as it is


class MonitorSettings(OdometryNoise):
    timeout: float = Field(2.0, gt=0)
    """Seconds without an estimate after which a localizer counts as failed."""


class Monitor:
    def __init__(self, settings: MonitorSettings, start: Estimate, policy: PolicySettings) -> None:
        """`start` is carried forward until a localizer has something better."""
        self.odometer = Odometer(settings)
        self.odometer.with_sensor_biases = False  # until there is an estimator to learn them
        self.now = Odometer(settings).at(0)
        self.expects_many = False  # Then the first localizer to speak may not contradict the start pose unheard.
        self.misdated: set[str] = set()  # the localizers whose clocks run ahead
        self._timeout = settings.timeout
        self._policy = policy
        self.reset(start)

    def reset(self, start: Estimate) -> None:
        """Forget the localizers' past: the base is here now."""
        self.heard: dict[str, Heard] = {}
        self.start = Heard(start, self.now, self.now)
        self.given = self.start  # the last pose that the arbiter gave
        self._estimator: Estimator | None = None
        self._belief = Belief(self.now)

    # Inputs

    def add_odometry(self, odometry: Odometry) -> None:
        is_first = not self.odometer.track
        self.odometer.track.add(odometry)
        self.odometer.follow(odometry)
        if is_first:  # The start pose was meant for where odometry begins.
            self.now = self.odometer.at(odometry.stamp)  # and so is a reset that comes before the first step
            self.start = replace(self.start, moment=self.now)
            self.given = self.given if self.heard else self.start

    def add_estimate(self, name: str, estimate: Estimate) -> None:
        moment = self.odometer.at(estimate.stamp)
        before = self.heard.get(name) or Heard.unknown(estimate.source, moment)
        if estimate.status is Status.INITIALIZING and before.estimate.reliability > 0:
            return  # It has restarted, and what it knew before is still the best there is.
        self.heard[name] = before.after(name, estimate, moment)
        if len(self.heard) == 1 and not self.expects_many and moment.counted:  # There is nothing to fuse or to coast.
            self._estimator = None
            self._belief = Belief(self.now)
        elif not self._estimator:
            self._estimator = self._new_estimator()
        self.odometer.with_sensor_biases = self._estimator is not None
        self.odometer.track.checks_by_wheels = self._estimator is not None
        if self._estimator and not self.heard[name].failed and name not in self.misdated:
            self._add_reading(self._estimator, name, moment)

    def distrust_clocks(self, names: set[str]) -> None:
        """Take no evidence from these, since there is no telling which odometry goes with their readings."""
        if names - self.misdated:
            self.odometer.set_back()
        self.misdated = names

    def advance(self, stamp: int) -> None:
        self.now = self.odometer.at(stamp)
        if self._estimator:
            self._belief = self._estimator.belief(self.now)

    def _new_estimator(self) -> Estimator:
        given = self.given.estimate
        start = None if given.status is Status.INITIALIZING else (given.pose, given.covariance)
        return Estimator(self.given.moment, start, policy_of(self._policy))

    def _add_reading(self, estimator: Estimator, name: str, moment: Moment) -> None:
        heard = self.heard[name]
        evidence = heard.evidence() or Evidence()
        if evidence or heard.alarmed:
            claim = heard.estimate if heard.estimate.status in BELIEVED else None
            estimator.add(name, moment, evidence, claim, heard.estimate.reads)

    # Outputs

    def fused(self, stamp: int) -> Estimate | None:
        """Return the estimator's pose. It can be `tracking` only if a healthy localizer that agrees with it is."""
        if not self._belief.hypotheses:
            return None
        upholders = self._upholders()
        if any(each.status is Status.TRACKING for each in upholders):
            return estimate_of(self._belief, stamp, "fusion")
        surest = max(upholders, key=lambda each: each.reliability, default=None)
        return estimate_of(self._belief, stamp, "fusion", Status.DEGRADED, surest.cause if surest else "")

    def rating(self, name: str, stamp: int) -> Estimate:
        """Return a localizer's last estimate, predicted to now."""
        return self.heard[name].carried(stamp, self.now, doubted=self.is_doubted(name), fused=self._best)

    def vote(self, stamp: int) -> Vote:
        """Return each localizer's state and reliability, and the correlations of their evidence."""
        names = sorted(self.heard)
        fits = current_fits(self._belief.latest, self._best, self.now) if self._best else {}
        voters = np.array([names.index(name) for name in fits], int)
        table = np.full((len(names), len(names)), math.nan)
        table[np.ix_(voters, voters)] = correlate(list(fits.values()), self._policy.particles)[0]
        states = [self._trouble(name) or (State.ACTIVE if name in fits else State.ABSTAINING) for name in names]
        reliabilities = [0.0 if self._trouble(name) else self.rating(name, stamp).reliability for name in names]
        return Vote(stamp, tuple(names), tuple(states), np.array(reliabilities), table.ravel())

    def overruled(self) -> tuple[str, ...]:
        """Return the sources of the localizers that should start again from the arbiter's pose."""
        return tuple(each.estimate.source for name, each in self.heard.items() if each.failed or self._is_astray(name))

    def rejected(self) -> tuple[str, ...]:
        """Return the sources of the localizers that are no longer believed."""
        names = (name for name in self.heard if self._trouble(name) in (State.FAILED, State.REJECTED))
        return tuple(self.heard[name].estimate.source for name in names)

    def map_to_odom(self, estimate: Estimate) -> Floats:
        """Return the transform that takes the wheels' own total to this pose, or with no wheels the odometry."""
        track = self.odometer.track
        return se2.compose(estimate.pose, se2.inverse(track.counted_at(estimate.stamp))) if track else estimate.pose

    # What it makes of each localizer

    def agrees(self, estimate: Estimate) -> bool:
        """Return whether an estimate lies within the gate of the heaviest hypothesis."""
        return not self._best or self._best.distance_to(estimate.pose, estimate.covariance) < GATE

    def is_alone(self, name: str) -> bool:
        """Return whether no other localizer is running, so that nothing could ever check this one.

        One that runs but abstains may yet see the robot, so until then a jump of this one stays in doubt. If this one
        can give no evidence itself, it is alone as soon as the others give none.
        """
        if name in self.misdated:
            moments = [reading.moment for other, reading in self._belief.latest.items() if other != name]
            return all(self.now.seconds - moment.seconds > self._timeout for moment in moments)
        moments = [heard.moment for other, heard in self.heard.items() if other != name]
        return all(self.now.seconds - moment.seconds > ALONE_AFTER for moment in moments)

    def is_doubted(self, name: str) -> bool:
        """Return whether a localizer has failed, has gone silent, or has a clock that runs ahead."""
        return self.heard[name].failed or self._is_silent(name) or name in self.misdated

    def is_faulty(self, name: str) -> bool:
        """Return whether the other sensors have found a localizer's evidence wrong."""
        return self._belief.is_faulty(name) and not self.is_alone(name)

    @property
    def _best(self) -> Hypothesis | None:
        return self._belief.hypotheses[0] if self._belief.hypotheses else None

    def _is_silent(self, name: str) -> bool:
        return self.now.seconds - self.heard[name].moment.seconds > self._timeout

    def _is_astray(self, name: str) -> bool:
        """Return whether a localizer is faulty and off the pose, while another is sure of it."""
        if not self.is_faulty(name) or self.agrees(self.rating(name, 0)):
            return False
        return any(each.status is Status.TRACKING for each in self._upholders())

    def _upholders(self) -> list[Estimate]:
        """Return the estimates of the healthy localizers that agree with the heaviest hypothesis."""
        healthy = (self.rating(name, 0) for name in self.heard if not self._trouble(name))
        return [each for each in healthy if each.status in BELIEVED and self.agrees(each)]

    def _trouble(self, name: str) -> State | None:
        """Return what is wrong with a localizer, if anything."""
        if self.heard[name].failed:
            return State.FAILED
        if self._is_silent(name):
            return State.SILENT
        return State.REJECTED if name in self.misdated or self.is_faulty(name) else None

"""What both arbiters know: each localizer's last estimate, and what the estimator makes of their evidence."""

import math

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Estimate, Odometry, Status, Vote
from wayfix.core.reliability import BELIEVED, rated
from wayfix.estimation.arbiters.localizers import Heard, State
from wayfix.estimation.fusion.belief import Belief
from wayfix.estimation.fusion.correlation import correlate, standing
from wayfix.estimation.fusion.estimator import Estimator, estimate_of
from wayfix.estimation.fusion.health import FAULTY_FOR, ODOMETRY
from wayfix.estimation.fusion.likelihood import GATE
from wayfix.estimation.fusion.policies import PolicySettings, policy_of
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.odometer import Odometer

FALSE_JUMP = 0.15  # the probability that a jump which only one sensor shows is that sensor's own


class MonitorSettings(OdometryNoise):
    timeout: float = Field(2.0, gt=0)
    """Seconds without an estimate after which a localizer counts as failed."""


class Monitor:
    def __init__(self, settings: MonitorSettings, start: Estimate, policy: PolicySettings) -> None:
        """`start` is carried forward until a localizer has something better."""
        self.odometer, self._timeout, self._policy = Odometer(settings), settings.timeout, policy
        self.expects_many = False  # then the first localizer to speak may not contradict the start pose unheard
        self.misdated: set[str] = set()  # the localizers whose clocks run ahead
        self.now = Odometer(settings).at(0)
        self.reset(start)

    def reset(self, start: Estimate) -> None:
        """Forget the localizers' past: the base is here now."""
        self.heard: dict[str, Heard] = {}
        self.start = self.given = Heard(start, self.now, self.now)
        self._estimator: Estimator | None = None
        self._belief = Belief(self.now)

    def add_odometry(self, odometry: Odometry) -> None:
        self.odometer.track.add(odometry)
        self.odometer.follow(odometry)

    def add_estimate(self, name: str, estimate: Estimate) -> None:
        moment = self.odometer.at(estimate.stamp)
        before = self.heard.get(name) or Heard.unknown(estimate.source, moment)
        if estimate.status is Status.INITIALIZING and before.estimate.reliability > 0:
            return  # it has restarted, and what it knew before is still the best there is
        self.heard[name] = heard = before.after(name, estimate, moment)
        if self._estimator and (hidden := heard.reversed_since(before)):
            moment = self.odometer.doubt(moment, hidden)
        if not self._estimator and (self.expects_many or len(self.heard) > 1):
            given = self.given.estimate
            start = None if given.status is Status.INITIALIZING else (given.pose, given.covariance)
            self._estimator = Estimator(self.given.moment, start, policy_of(self._policy))
        if self._estimator and not heard.failed and name not in self.misdated:
            evidence, claim = heard.evidence() or Evidence(), estimate if estimate.status in BELIEVED else None
            if evidence or heard.alarmed:
                self._estimator.add(name, moment, evidence, claim)

    def distrust_clocks(self, names: set[str]) -> None:
        """These give no evidence, since there is no telling which odometry goes with their readings."""
        if names - self.misdated:
            self.odometer.set_back()
        self.misdated = names

    def vote(self, stamp: int) -> Vote:
        """Each localizer's state and reliability, and the correlations of their evidence."""
        names, best = sorted(self.heard), self._belief.hypotheses[:1]
        fits = standing(self._belief.latest, best[0], self.now) if best else {}
        table, voters = np.full((len(names), len(names)), math.nan), np.array([*map(names.index, fits)], int)
        table[np.ix_(voters, voters)] = correlate(list(fits.values()), self._policy.particles)[0]
        states = [self._state(name) or (State.ACTIVE if name in fits else State.ABSTAINING) for name in names]
        reliabilities = [0.0 if self._state(name) else self.rating(name, stamp).reliability for name in names]
        return Vote(stamp, tuple(names), tuple(states), np.array(reliabilities), table.ravel())

    def overruled(self) -> tuple[str, ...]:
        """The sources of the localizers that should start again from the arbiter's pose: those that have failed, and
        those that are faulty and astray while another is sure of the pose."""
        return tuple(
            each.estimate.source
            for name, each in self.heard.items()
            if each.failed or (self.is_faulty(name) and self._is_upheld() and not self.agrees(self.rating(name, 0)))
        )

    def rejected(self) -> tuple[str, ...]:
        names = (name for name in self.heard if self._state(name) in (State.FAILED, State.REJECTED))
        return tuple(self.heard[name].estimate.source for name in names)

    def map_to_odom(self, estimate: Estimate) -> Floats:
        """The transform that takes the wheels' own total to this pose; with no wheels, the odometry as it was sent."""
        track = self.odometer.track
        return se2.compose(estimate.pose, se2.inverse(track.counted_at(estimate.stamp))) if track else estimate.pose

    def advance(self, stamp: int) -> None:
        self.now = self.odometer.at(stamp)
        if self._estimator:
            self._belief = self._estimator.belief(self.now)

    def fused(self, stamp: int) -> Estimate | None:
        """It is `tracking` if a healthy localizer is, and the sharp sensors that are healthy outnumber the faulty.
        If not, and the pose has jumped, it may have been a sensor that did."""
        if not self._belief.hypotheses:
            return None
        best = self._belief.hypotheses[0]
        latest = {name: reading for name, reading in self._belief.latest.items() if not self.is_doubted(name)}
        faulty = sum(map(best.health.is_faulty, [*latest, ODOMETRY]))
        disputed = 0 < faulty >= sum(not (self.is_faulty(name) or each.is_coarse) for name, each in latest.items())
        status = Status.TRACKING if not disputed and self._is_upheld() else Status.DEGRADED
        fused = estimate_of(self._belief, stamp, "fusion", status)
        if not (disputed and best.health.is_faulty(ODOMETRY)):
            return fused
        jump = se2.pose(*best.jump)
        return rated(stamp, fused.pose, fused.covariance + FALSE_JUMP * np.outer(jump, jump), fused.status, "fusion")

    def rating(self, name: str, stamp: int) -> Estimate:
        return self.heard[name].carried(stamp, self.now, doubted=self.is_doubted(name))

    def agrees(self, estimate: Estimate) -> bool:
        hypotheses = self._belief.hypotheses
        return not hypotheses or hypotheses[0].distance_to(estimate.pose, estimate.covariance) < GATE

    def is_alone(self, name: str) -> bool:
        """No other sensor has given evidence for as long as a fault lasts. One that can give none need not wait."""
        others = (reading for other, reading in self._belief.latest.items() if other != name)
        quiet = self._timeout if name in self.misdated else FAULTY_FOR
        return all(self.now.seconds - reading.moment.seconds > quiet for reading in others)

    def is_doubted(self, name: str) -> bool:
        return self.heard[name].failed or self._is_silent(name) or name in self.misdated

    def is_faulty(self, name: str) -> bool:
        hypotheses = self._belief.hypotheses
        return bool(hypotheses) and hypotheses[0].health.is_faulty(name) and not self.is_alone(name)

    def _is_silent(self, name: str) -> bool:
        return self.now.seconds - self.heard[name].moment.seconds > self._timeout

    def _is_upheld(self) -> bool:
        sure = (name for name, each in self.heard.items() if each.estimate.status is Status.TRACKING)
        return any(not self._state(name) and self.agrees(self.rating(name, 0)) for name in sure)

    def _state(self, name: str) -> State | None:
        """What is wrong with it."""
        if self.heard[name].failed or self._is_silent(name):
            return State.FAILED if self.heard[name].failed else State.SILENT
        return State.REJECTED if name in self.misdated or self.is_faulty(name) else None

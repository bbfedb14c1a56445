"""The mixture of hypotheses at one moment, and what a reading makes of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from wayfix.core import se2
from wayfix.core.evidence import RADIUS, WEIGHT
from wayfix.estimation.fusion.correlation import standing
from wayfix.estimation.fusion.health import ODOMETRY, SAY, Health
from wayfix.estimation.fusion.hypothesis import Hypothesis
from wayfix.estimation.fusion.likelihood import GATE, SLACK, Linear, linearised
from wayfix.estimation.fusion.policies import Policy
from wayfix.estimation.fusion.reading import Reading
from wayfix.estimation.odometry.odometer import Moment

MOST = 8  # hypotheses; as many cover all headings
CARRIED = 5.0  # nats against the robot's being where no hypothesis has it
FORGOTTEN = 100.0  # nats behind, at which a hypothesis is dropped
# What a faulty sensor costs a hypothesis, against a sharp one. So two coarse sensors outweigh a sharp one, and between
# two that are alike the odometry decides.
COARSE_SAY, ODOMETRY_SAY = 0.9, 0.2
ANYWHERE = np.diag([30.0, 30.0, 1.0]) ** 2  # m and rad: a new hypothesis, along what its evidence leaves open


@dataclass(frozen=True, eq=False)
class Belief:
    moment: Moment
    hypotheses: tuple[Hypothesis, ...] = ()
    """The heaviest first."""
    elsewhere: float = -CARRIED
    """The log odds that none of them is true."""
    latest: dict[str, Reading] = field(default_factory=dict)
    """Each sensor's last reading."""
    says: dict[str, float] = field(default_factory=lambda: {ODOMETRY: ODOMETRY_SAY})

    def moved(self, now: Moment) -> "Belief":
        """Faults are rare, so a hypothesis loses weight for as long as it needs a sensor to be faulty."""
        if now is self.moment:
            return self
        moved, cost = [], SAY * max(now.seconds - self.moment.seconds, 0.0)
        for each in self.hypotheses:
            faults = sum(say * (1 - each.health[sensor]) for sensor, say in self.says.items())
            moved.append(each.moved(self.moment, now, cost * faults))
        return Belief(now, _ranked(moved), self.elsewhere, self.latest, self.says)

    def after(self, reading: Reading, policy: Policy) -> "Belief":
        """Predict, update each hypothesis, start new ones, merge and prune."""
        belief = self.moved(reading.moment)
        if reading.sensor == ODOMETRY:
            return belief
        if reading.alarm:
            nats = -SAY * reading.period
            hypotheses = [replace(each, health=each.health.after(reading.sensor, nats)) for each in belief.hypotheses]
            return belief._with(hypotheses, reading, for_elsewhere=1.0)
        if not belief.hypotheses:
            return belief._with(list(belief._started(reading, 0.0)), reading, for_elsewhere=-1.0)
        fits = [each.fit(reading.evidence) for each in belief.hypotheses]
        hypotheses = [belief._updated(*pair, reading, policy) for pair in zip(belief.hypotheses, fits, strict=True)]
        if policy.doubts and hypotheses[0].health.is_faulty(reading.sensor) and fits[0].surprise > GATE:
            hypotheses = belief._with_rival(hypotheses, fits, reading)
        return belief._with(hypotheses, reading, for_elsewhere=min(fits[0].surprise / GATE - 1, 0.0))

    def _updated(self, hypothesis: Hypothesis, fit: Linear, reading: Reading, policy: Policy) -> Hypothesis:
        nats = SAY * reading.period * (1 if fit.surprise < GATE or not policy.doubts else -1)
        hypothesis = replace(hypothesis, health=hypothesis.health.after(reading.sensor, nats))
        if policy.doubts_repeats and reading.evidence.lasts > 0:
            gap = abs(reading.moment.seconds - self.latest.get(reading.sensor, reading).moment.seconds)
            hypothesis = hypothesis.aged(reading.sensor, math.exp(-gap / reading.evidence.lasts))
        weight = policy.weight(reading, fit, hypothesis, self.latest)
        return hypothesis.updated(reading.sensor, fit, weight) if weight > 1e-3 else hypothesis

    def _with_rival(self, hypotheses: list[Hypothesis], fits: list[Linear], reading: Reading) -> list[Hypothesis]:
        """A sensor that keeps contradicting the pose may be the one that is right. The longer its errors last, the
        longer it has to insist."""
        least = min(self.elsewhere, self.elsewhere * reading.evidence.lasts)
        if all(fit.surprise > GATE for fit in fits):
            return hypotheses + [self._heard_out(each, reading.sensor) for each in self._started(reading, least)]
        pairs = zip(hypotheses, fits, strict=True)
        return [replace(each, weight=max(each.weight, least)) if fit.surprise < GATE else each for each, fit in pairs]

    def _heard_out(self, new: Hypothesis, sensor: str) -> Hypothesis:
        """A new hypothesis, with what the other sensors have just said of it."""
        fits = {name: float(fit.surprise < GATE) for name, fit in standing(self.latest, new, self.moment).items()}
        old = self.hypotheses[0]
        jump = tuple((new.pose - old.pose)[:2] * (self.elsewhere < 0))
        return replace(new, health=Health(old.health.of | fits | {sensor: 1.0, ODOMETRY: 0.0}), jump=jump)

    def _started(self, reading: Reading, weight: float) -> Iterator[Hypothesis]:
        """Where the sensor's own localizer is, or else wherever the evidence allows."""
        evidence, claim, best = reading.evidence, reading.claim, self.hypotheses[:1]
        if claim and (claimed := Hypothesis.at(claim.pose, claim.covariance, weight)).fit(evidence).surprise < GATE:
            yield claimed
            return
        for component in evidence.components:
            pose = se2.compose(component[1:RADIUS], se2.inverse(evidence.lever))
            spread, knows_heading = ANYWHERE.copy(), component[-1] > 0
            if best:
                pose = np.append(best[0].pose[:2], pose[2] if knows_heading else best[0].pose[2])
            elif component[RADIUS]:
                spread[:2, :2] = np.eye(2) * component[RADIUS] ** 2
            turns = 1 if knows_heading or (best and self.elsewhere < 0) else MOST
            spread[2, 2] = spread[2, 2] if turns == 1 else (math.pi / MOST) ** 2
            for turn in range(turns):
                guess = pose + np.array([0, 0, math.tau * turn / turns])
                vague = Hypothesis.at(guess, spread, weight + math.log(component[WEIGHT]))
                yield vague.updated("", linearised(component, evidence.lever, guess, SLACK), 1.0)

    def _with(self, hypotheses: list[Hypothesis], reading: Reading, for_elsewhere: float) -> "Belief":
        """Of two hypotheses within a standard deviation of each other, the heavier stands for both."""
        kept: list[Hypothesis] = []
        for each in _ranked(hypotheses):
            if len(kept) < MOST and all(other.distance_to(each.pose, each.doubt) > 1 for other in kept):
                kept.append(each)
        say = COARSE_SAY if reading.is_coarse else 1.0
        top = max((each.weight for each in hypotheses), default=0.0)
        elsewhere = self.elsewhere - top + SAY * say * reading.period * for_elsewhere
        latest, says = self.latest | {reading.sensor: reading}, self.says | {reading.sensor: say}
        return Belief(self.moment, tuple(kept), min(max(elsewhere, -CARRIED), CARRIED), latest, says)


def _ranked(hypotheses: list[Hypothesis]) -> tuple[Hypothesis, ...]:
    ranked = sorted(hypotheses, key=lambda each: -each.weight)
    top = ranked[0].weight if ranked else 0.0
    kept = (each for each in ranked if each.weight > top - FORGOTTEN)
    return tuple(replace(each, weight=each.weight - top) if top else each for each in kept)

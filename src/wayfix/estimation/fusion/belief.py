"""The mixture of hypotheses at one moment, and the step of the filter that a reading makes."""

import math
from dataclasses import dataclass, field, replace

from wayfix.core.reliability import expected_error
from wayfix.estimation.fusion import births, mixture
from wayfix.estimation.fusion.health import chain_of
from wayfix.estimation.fusion.hypothesis import Hypothesis
from wayfix.estimation.fusion.likelihood import GATE, SLACK
from wayfix.estimation.fusion.policies import Policy
from wayfix.estimation.fusion.reading import Reading
from wayfix.estimation.fusion.update import Update
from wayfix.estimation.odometry.odometer import Moment

MAX_WIDTH_RATIO = 2.0  # of two hypotheses that are merged
MIN_LOG_WEIGHT = -12.0  # A hypothesis is dropped at about 1 in 160,000, unless it alone explains some sensor.
MIN_FOLLOWER_LOG_WEIGHT = -60.0  # Even that one is dropped here, and is then started anew.

# A localizer that has found itself lost raises an alarm, which readings that bear the pose out lower again.
MAX_ALARM_LOG_ODDS = 5.0  # either way
ALARM_RATE = 7.0  # log-odds a second, so that an alarm decides in under a second
MAX_PERIODS_BETWEEN = 2.5  # two readings of a sensor that is still reading
COARSE_CALMING = 0.9  # of that rate. A coarse sensor cannot quite outweigh an alarm.


@dataclass(frozen=True, eq=False)
class Belief:
    moment: Moment
    hypotheses: tuple[Hypothesis, ...] = ()
    """The heaviest first."""
    elsewhere: float = -MAX_ALARM_LOG_ODDS
    """The log-odds that none of them is true."""
    latest: dict[str, Reading] = field(default_factory=dict)
    """Each sensor's last reading."""

    def moved(self, now: Moment) -> "Belief":
        """Predict to another moment."""
        is_backwards_blind = now.seconds < self.moment.seconds and not (now.counted and self.moment.counted)
        if now is self.moment or is_backwards_blind:
            return self
        hypotheses = tuple(each.moved(self.moment, now) for each in self.hypotheses)
        return Belief(now, hypotheses, self.elsewhere, self.latest)

    def after(self, reading: Reading, policy: Policy) -> "Belief":
        """Predict, update each hypothesis, start new ones, merge and prune."""
        belief = self.moved(reading.moment)
        if reading.alarm:
            return belief._alarmed(reading)
        if not belief.hypotheses:
            return belief._with(births.first_hypotheses(reading), reading, calming=1.0)

        update = Update(belief.hypotheses, reading, belief.latest, policy)
        hypotheses = list(update.children())
        if policy.doubts and update.fits_none:
            hypotheses += births.competitors(update, belief.elsewhere + MAX_ALARM_LOG_ODDS)
        return belief._with(hypotheses, reading, calming=max(1 - update.surprises[0] / GATE, 0.0))

    def is_faulty(self, sensor: str) -> bool:
        """Return whether a sensor is faulty if the heaviest hypothesis is true. One that says nothing recovers."""
        last = self.latest.get(sensor)
        if not (self.hypotheses and last):
            return False
        _, recovered = chain_of(last).changes(abs(self.moment.seconds - last.moment.seconds))
        return (1 - self.hypotheses[0].health[sensor]) * (1 - recovered) > 0.5

    def _alarmed(self, reading: Reading) -> "Belief":
        """Return the belief after an alarm. If any hypothesis is true, that localizer is faulty."""
        kept = math.exp(-ALARM_RATE * reading.period)
        hypotheses = []
        for each in self.hypotheses:
            healthy = each.health[reading.sensor] * kept
            health = each.health.with_probability(reading.sensor, healthy)
            hypotheses.append(replace(each, health=health))
        is_borne_out = any(map(self._bears_out_pose, self.latest.values()))
        return self._with(hypotheses, reading, calming=0.0 if is_borne_out else -1.0)

    def _bears_out_pose(self, reading: Reading) -> bool:
        """Return whether a reading is the latest that is due from a sharp and healthy sensor."""
        is_due = self.moment.seconds - reading.moment.seconds <= MAX_PERIODS_BETWEEN * reading.period
        return is_due and not (reading.alarm or reading.is_coarse or self.is_faulty(reading.sensor))

    def _with(self, hypotheses: list[Hypothesis], reading: Reading, calming: float) -> "Belief":
        """Return the belief with these hypotheses, merged and pruned. `calming` is from -1 for an alarm to 1."""
        rate = ALARM_RATE * (COARSE_CALMING if reading.is_coarse else 1.0)
        elsewhere = self.elsewhere - rate * reading.period * calming
        elsewhere = min(max(elsewhere, -MAX_ALARM_LOG_ODDS), MAX_ALARM_LOG_ODDS)
        latest = self.latest | {reading.sensor: reading}
        kept = mixture.reduced(hypotheses, _are_alike, mixture.MAX_HYPOTHESES)
        current = {name for name, each in latest.items() if each.is_current(self.moment)} if len(kept) > 1 else set()
        return Belief(self.moment, _pruned(kept, current), elsewhere, latest)


def _are_alike(heavier: Hypothesis, lighter: Hypothesis) -> bool:
    """Return whether two hypotheses lie within a standard deviation, and the lighter would not blur the heavier."""
    widths = [expected_error(each.pose_covariance + SLACK) for each in (heavier, lighter)]
    return widths[1] < MAX_WIDTH_RATIO * widths[0] and heavier.distance_to(lighter.pose, lighter.pose_covariance) <= 1


def _pruned(hypotheses: list[Hypothesis], sensors: set[str]) -> tuple[Hypothesis, ...]:
    """Drop the light hypotheses. For each of these sensors keep one in which it is healthy, to know its fault by."""
    unexplained = set(sensors)
    kept = []
    for each in hypotheses:
        explained = {sensor for sensor in unexplained if not each.health.is_faulty(sensor)}
        if each.weight > (MIN_FOLLOWER_LOG_WEIGHT if explained else MIN_LOG_WEIGHT):
            kept.append(each)
            unexplained -= explained
    return tuple(kept)

"""The belief with a short history, so that a late reading lands at its own time."""

from bisect import bisect

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Estimate, Status
from wayfix.core.reliability import rated
from wayfix.estimation.fusion.belief import CARRIED, Belief
from wayfix.estimation.fusion.health import ODOMETRY
from wayfix.estimation.fusion.hypothesis import Hypothesis
from wayfix.estimation.fusion.policies import Policy, by_health
from wayfix.estimation.fusion.reading import Reading
from wayfix.estimation.odometry.odometer import Moment

HISTORY = 1.0  # s. A reading that is later still is carried there by odometry.
LONGEST = 0.5  # s that one reading can speak for, so that one outlier decides nothing
STRIDE = 0.3  # metres plus radians in one prediction, as a longer one would miss how errors grow in turns
SURVEY = np.diag([0.02, 0.02, 0.01]) ** 2  # m and rad: the site's own error, which no averaging removes
UNKNOWN = np.diag([1e4, 1e4, 3.3])


class Estimator:
    def __init__(self, moment: Moment, start: tuple[Floats, Floats] | None, policy: Policy | None = None) -> None:
        """`start` is a pose and its covariance."""
        self.policy = policy or Policy(by_health)
        self._beliefs = [Belief(moment, (Hypothesis.at(*start),) if start else ())]
        self._readings: list[Reading] = []  # belief k + 1 is after reading k, once that has been applied
        self._pace: dict[str, tuple[float, float]] = {}  # each sensor's last time, and its period

    def add(self, sensor: str, moment: Moment, evidence: Evidence, claim: Estimate | None = None) -> None:
        """Flat evidence is an alarm. The period is a running mean, as a sensor may give several readings at once."""
        last, period = self._pace.get(sensor, (moment.seconds - 0.1, 0.1))
        period = max(period + (min(abs(moment.seconds - last), HISTORY) - period) / 5, 1e-3)
        self._pace[sensor] = moment.seconds, period
        self._insert(Reading(sensor, moment, evidence, min(period, LONGEST), claim))

    def belief(self, now: Moment) -> Belief:
        newest = self._readings[-1].moment if self._readings else self._beliefs[0].moment
        if now.seconds > newest.seconds and np.abs(se2.between(newest.pose, now.pose)).sum() > STRIDE:
            self._insert(Reading(ODOMETRY, now, Evidence(), 0.0))
        for reading in self._readings[len(self._beliefs) - 1 :]:
            self._beliefs.append(self._beliefs[-1].after(reading, self.policy))
        old = bisect(self._readings, newest.seconds - HISTORY, key=_time)
        del self._readings[:old], self._beliefs[:old]
        return self._beliefs[-1].moved(now)

    def _insert(self, reading: Reading) -> None:
        place = bisect(self._readings, _time(reading), key=_time)
        self._readings.insert(place, reading)
        del self._beliefs[place + 1 :]


def _time(reading: Reading) -> float:
    return reading.moment.seconds


def estimate_of(belief: Belief, stamp: int, source: str, status: Status = Status.TRACKING) -> Estimate:
    """The heaviest hypothesis, never a mean of two. The others widen its covariance by their weight."""
    if not belief.hypotheses:
        return rated(stamp, se2.pose(), UNKNOWN, Status.INITIALIZING, source)
    pose, weights = belief.hypotheses[0].pose, np.exp([each.weight for each in belief.hypotheses])
    weights = np.maximum(weights - np.exp(-CARRIED), 0)  # a rival has that much for only being proposed
    gaps = [se2.difference(each.pose, pose) for each in belief.hypotheses]
    spreads = [each.doubt + np.outer(gap, gap) for each, gap in zip(belief.hypotheses, gaps, strict=True)]
    covariance = SURVEY + sum(w * each for w, each in zip(weights / weights.sum(), spreads, strict=True))
    status = Status.LOST if belief.elsewhere > 0 else Status.DEGRADED if covariance[2, 2] > 0.1 else status
    return rated(stamp, se2.pose(pose[0], pose[1], se2.wrap(pose[2])), covariance, status, source)

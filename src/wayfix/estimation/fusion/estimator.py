"""The belief with a short history, so that a late reading lands at its own time."""

import math
from bisect import bisect
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Estimate, Status
from wayfix.core.reliability import (
    COARSE_LOST_ERROR,
    LOST_ERROR,
    MAX_HEADING_VARIANCE,
    MAX_TRACKING_ERROR,
    MAX_TRACKING_RISK,
    expected_error,
    rated,
)
from wayfix.estimation.fusion import mixture
from wayfix.estimation.fusion.belief import Belief
from wayfix.estimation.fusion.hypothesis import POSE, Hypothesis
from wayfix.estimation.fusion.policies import Policy
from wayfix.estimation.fusion.reading import Reading
from wayfix.estimation.odometry.odometer import Moment

HISTORY = 1.0  # s. A reading that is later still is carried there by odometry.
STRIDE = 0.3  # metres plus radians in one prediction, so that it stays linear in the biases that have been learned

# A sensor's period is a running mean, as it may give several readings at once.
FIRST_PERIOD = 0.1  # s
PERIOD_RATE = 0.2
MIN_PERIOD = 0.001  # s
MAX_PERIOD = 0.5  # s that one reading can speak for, so that one alarm decides nothing

SURVEY = np.diag([0.02, 0.02, 0.01]) ** 2  # m and rad: the site's own error, which no averaging removes
UNKNOWN = np.diag([1e4, 1e4, 3.3])  # the covariance of no pose at all
LOST_RISK = 0.45  # A pose is lost when it is about as likely as not to be LOST_ERROR off.


class _Event(NamedTuple):
    moment: Moment
    reading: Reading | None
    """None where the belief is only predicted."""


class Estimator:
    def __init__(
        self, moment: Moment, start: tuple[Floats, Floats] | None, policy: Policy | None = None, *, alone: bool = False
    ) -> None:
        """`start` is a pose and its covariance. `alone` says that there is one sensor, which nothing can check."""
        self.policy = policy or Policy()
        self._alone = alone
        self._beliefs = [Belief(moment, (Hypothesis.at(*start),) if start else ())]
        self._events: list[_Event] = []  # Belief k + 1 is after event k, once that has been applied.
        self._paces: dict[str, tuple[float, float]] = {}  # each sensor's last time, and its period

    def add(
        self,
        sensor: str,
        moment: Moment,
        evidence: Evidence,
        claim: Estimate | None = None,
        reads: Collection[str] = (),
    ) -> None:
        """Add a reading, in any order. Flat evidence is an alarm. The other arguments are as in `Reading`."""
        period = self._period(sensor, moment.seconds)
        self._insert(_Event(moment, Reading(sensor, moment, evidence, period, claim, frozenset(reads), self._alone)))

    def belief(self, now: Moment) -> Belief:
        """Apply all readings, and return the belief at a moment."""
        newest = self._events[-1].moment if self._events else self._beliefs[0].moment
        if _is_worth_a_prediction(newest, now):
            self._insert(_Event(now, None))
        for moment, reading in self._events[len(self._beliefs) - 1 :]:
            last = self._beliefs[-1]
            self._beliefs.append(last.after(reading, self.policy) if reading else last.moved(moment))
        old = bisect(self._events, newest.seconds - HISTORY, key=_seconds)
        del self._events[:old]
        del self._beliefs[:old]
        return self._beliefs[-1].moved(now)

    def _period(self, sensor: str, seconds: float) -> float:
        last, period = self._paces.get(sensor, (seconds - FIRST_PERIOD, FIRST_PERIOD))
        period += PERIOD_RATE * (min(abs(seconds - last), HISTORY) - period)
        self._paces[sensor] = seconds, period
        return min(max(period, MIN_PERIOD), MAX_PERIOD)

    def _insert(self, event: _Event) -> None:
        place = bisect(self._events, _seconds(event), key=_seconds)
        self._events.insert(place, event)
        del self._beliefs[place + 1 :]


def _seconds(event: _Event) -> float:
    return event.moment.seconds


def _is_worth_a_prediction(last: Moment, now: Moment) -> bool:
    """Return whether odometry has just begun, or has gone a stride. Where it pauses, its total may yet fill the gap."""
    if now.seconds < last.seconds or not (now.counted or now.turn_counted):
        return False
    has_begun = (now.counted, now.turn_counted) != (last.counted, last.turn_counted)
    return has_begun or se2.amount_of_motion(se2.between(last.pose, now.pose)) > STRIDE


def estimate_of(belief: Belief, stamp: int, source: str, status: Status = Status.TRACKING, cause: str = "") -> Estimate:
    """Return the heaviest hypothesis, never a mean of two. Its status is no better than the one that is given."""
    if not belief.hypotheses:
        return rated(stamp, se2.pose(), UNKNOWN, Status.INITIALIZING, source)
    best = belief.hypotheses[0]
    pose = se2.pose(best.pose[0], best.pose[1], se2.wrap(best.pose[2]))
    covariance = _covariance_within(belief, MAX_TRACKING_ERROR)
    if belief.elsewhere > 0:
        return rated(stamp, pose, covariance, Status.LOST, source, cause=Cause.CONTRADICTED)

    if _risk(belief, MAX_TRACKING_ERROR) > MAX_TRACKING_RISK:
        is_lost = expected_error(covariance) > COARSE_LOST_ERROR or _risk(belief, LOST_ERROR) > LOST_RISK
        covariance = _covariance_within(belief, math.inf)
        return _contested(stamp, pose, covariance, source, _cause_of_contest(belief), is_lost=is_lost)

    if belief.elsewhere > math.log(MAX_TRACKING_RISK):
        status = Status.DEGRADED
        cause = Cause.CONTRADICTED
    elif covariance[2, 2] > MAX_HEADING_VARIANCE:
        status = Status.DEGRADED
        cause = Cause.NO_HEADING if belief.moment.counted else Cause.NO_ODOMETRY
    return rated(stamp, pose, covariance, status, source, cause=cause or _cause_of_spread(belief))


def _covariance_within(belief: Belief, metres: float) -> Floats:
    """Return the covariance about the heaviest hypothesis of all those that lie within so many metres of it."""
    best = belief.hypotheses[0]
    near = [each for each in belief.hypotheses if math.dist(each.pose[:2], best.pose[:2]) < metres]
    covariance = mixture.spread_about(best.state, near) if len(near) > 1 else best.covariance
    return np.asarray(covariance[POSE, POSE] + SURVEY)


def _risk(belief: Belief, metres: float) -> float:
    """Return the probability of the other hypotheses that lie at least so far from the heaviest."""
    if len(belief.hypotheses) == 1:
        return 0.0
    places = np.array([each.pose[:2] for each in belief.hypotheses])
    distances = np.hypot(*(places[1:] - places[0]).T)
    return float(mixture.probabilities(belief.hypotheses)[1:] @ (distances >= metres))


def _contested(stamp: int, pose: Floats, covariance: Floats, source: str, cause: str, *, is_lost: bool) -> Estimate:
    """Return an estimate that is probably right, however far its competitors widen the covariance, unless lost."""
    if is_lost:
        return rated(stamp, pose, covariance, Status.LOST, source, cause=cause)
    reliability = 1 / (1 + expected_error(covariance))
    return Estimate(stamp, pose, covariance, reliability, Status.DEGRADED, source, cause=str(cause))


def _cause_of_contest(belief: Belief) -> Cause:
    has_fault = any(each.health.is_faulty(sensor) for each in belief.hypotheses for sensor in belief.latest)
    return Cause.DISAGREEMENT if has_fault else Cause.AMBIGUOUS


def _cause_of_spread(belief: Belief) -> Cause:
    """Return why one hypothesis is wide, if it is."""
    current = [sensor for sensor, reading in belief.latest.items() if reading.is_current(belief.moment)]
    if not current:
        return Cause.NO_READINGS
    return Cause.DISAGREEMENT if all(map(belief.is_faulty, current)) else Cause.COARSE

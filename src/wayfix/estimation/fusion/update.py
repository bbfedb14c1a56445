"""The measurement update of the Gaussian-sum filter.

Each hypothesis has a child for each way in which a reading can come about: one for each component of the evidence that
may be the true one, and one for an outlier or a fault. A child's weight is its parent's, times the prior of that way,
times the reading's likelihood. All likelihoods are measured against an outlier's.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from wayfix.estimation.fusion.health import OUTLIER_ODDS, Explanations, chain_of
from wayfix.estimation.fusion.hypothesis import Hypothesis
from wayfix.estimation.fusion.likelihood import GATE, SLACK, Linear, fits_of
from wayfix.estimation.fusion.policies import Policy
from wayfix.estimation.fusion.reading import CURRENT_FOR, Reading

MIN_CHILD_SHARE = 0.005  # of its parent. A lighter child is not made, and the others inherit its weight.
MIN_GAP = 0.01  # s. Readings with one stamp were still taken one after the other.
MAX_SLIDING_GAP = 2 * CURRENT_FOR  # s. After a longer silence there is no telling a jump from a slide.
RIGHT_BY_CHANCE_FOR = 1.0  # s for which a faulty sensor may read the true pose, as a flickering one does
MIN_WRONG_SURPRISE = 4.0  # A reading within two sigmas of the true pose is not a wrong one.
SHARED_FAULTS = 0.5  # the probability that a localizer fails when another on the same pictures or scans has


class Update:
    """What one reading makes of some hypotheses, which are the heaviest first."""

    def __init__(
        self, hypotheses: Sequence[Hypothesis], reading: Reading, latest: Mapping[str, Reading], policy: Policy
    ) -> None:
        """`latest` is each sensor's last reading before this one."""
        self.reading = reading
        self.latest = latest
        self.policy = policy
        last = latest.get(reading.sensor)
        self._gap = abs(reading.moment.seconds - last.moment.seconds) if last else math.inf
        self._siblings = [
            other.sensor
            for other in latest.values()
            if policy.doubts_repeats and reading.shares_data_with(other) and other.is_current(reading.moment)
        ]

        self.hypotheses = [self._aged(each) for each in hypotheses]
        slack = SLACK if policy.doubts else 0 * SLACK
        self._fits = [fits_of(reading.evidence, each.pose, each.pose_covariance + slack) for each in self.hypotheses]
        self.surprises = [min(fit.surprise for fit in fits) for fits in self._fits]
        self._inliers = [[self._inlier_likelihood(fit) for fit in fits] for fits in self._fits]
        # The reading's likelihood under each hypothesis, if a faulty sensor's wrong readings were mere outliers.
        self._as_outlier = [self._explanations(index, 1.0).total for index in range(len(hypotheses))]

    @property
    def fits_none(self) -> bool:
        return min(self.surprises) > GATE

    def children(self) -> Iterator[Hypothesis]:
        for index in range(len(self.hypotheses)):
            yield from self._children_of(index) if self.policy.doubts else self._trusting_children_of(index)

    def explanations(self, index: int) -> Explanations:
        """Return how the reading can have come about, if one hypothesis is true.

        A sensor that stays faulty goes on reading some wrong pose. So its reading is as likely as it is under the
        hypothesis which follows that sensor, or one that it has just turned to, and the fault costs nothing more.
        """
        followed = self.follower(other_than=index)
        if followed is None or self.surprises[followed] > GATE:
            fitting = (other for other, surprise in enumerate(self.surprises) if surprise < GATE and other != index)
            followed = next(fitting, followed)
        return self._explanations(index, 1.0 if followed is None else self._as_outlier[followed])

    def follower(self, other_than: int | None = None) -> int | None:
        """Return the index of the heaviest hypothesis under which the sensor was healthy."""
        for index, hypothesis in enumerate(self.hypotheses):
            if index != other_than and not hypothesis.health.is_faulty(self.reading.sensor):
                return index
        return None

    def had_fitted(self) -> bool:
        """Return whether the sensor has borne out the heaviest hypothesis, and has not paused since."""
        return self.reading.sensor in self.hypotheses[0].health.last_fits

    def has_jumped(self) -> bool:
        """Return whether the sensor bore out the heaviest hypothesis, and then left it all at once."""
        is_known_faulty = self.hypotheses[0].health.is_faulty(self.reading.sensor)
        return self.had_fitted() and (is_known_faulty or self._sliding_likelihood(0) < 1)

    # Likelihoods

    def _explanations(self, index: int, if_still_faulty: float) -> Explanations:
        health = self.hypotheses[index].health
        was_healthy = health[self.reading.sensor]
        fails, recovers = health.limit(chain_of(self.reading)).changes(max(self._gap, MIN_GAP))
        is_healthy = was_healthy * (1 - fails) + (1 - was_healthy) * recovers

        miss = 1 - _within_gate(self.surprises[index])
        alone = fails * max(1.0, miss * self._sliding_likelihood(index))
        sibling_is_faulty = max((1 - health[name] for name in self._siblings), default=0.0)
        with_sibling = SHARED_FAULTS * sibling_is_faulty * miss * if_still_faulty
        begins = was_healthy * (alone + with_sibling)

        # A fault that goes on gives right readings as well as wrong ones. Only the likelier kind is counted.
        goes_on = (1 - was_healthy) * (1 - recovers)
        inlier = sum(self._inliers[index])
        right = inlier * math.exp(-self._gap / RIGHT_BY_CHANCE_FOR)
        wrong = if_still_faulty if self.surprises[index] > MIN_WRONG_SURPRISE else 1.0
        return Explanations(
            inlier=is_healthy * inlier,
            outlier=is_healthy * OUTLIER_ODDS,
            fault=begins + goes_on * max(wrong - right, 0.0),
            right_by_chance=goes_on * right,
        )

    def _inlier_likelihood(self, fit: Linear) -> float:
        """Return the likelihood of a healthy sensor's reading."""
        return math.exp(self._discounted(fit)) * _within_gate(fit.surprise)

    def _discounted(self, fit: Linear) -> float:
        """Return a log likelihood, in which only the share of the surprise counts that is new.

        For an error that lasts, that share is what one more reading adds to the information about a constant offset.
        """
        lasts = self.reading.evidence.lasts
        new_share = math.tanh(self._gap / (2 * lasts)) if lasts and self.policy.doubts_repeats else 1.0
        new_share /= 1 + len(self._siblings)
        return fit.log_peak - new_share * fit.surprise / 2

    def _sliding_likelihood(self, index: int) -> float:
        """Return the likelihood of the reading if the sensor is sliding away from where it last fitted."""
        last_fit = self.hypotheses[index].health.last_fits.get(self.reading.sensor)
        if last_fit is None:
            return 0.0
        step = max(math.sqrt(max(self.surprises[index], 0.0)) - last_fit, 0.0)
        return math.exp(max(fit.log_peak for fit in self._fits[index]) - step * step / 2)

    # Children

    def _children_of(self, index: int) -> Iterator[Hypothesis]:
        parent = self.hypotheses[index]
        fits = self._fits[index]
        explanations = self.explanations(index)
        best = max(fits, key=lambda fit: fit.log_likelihood)
        used_share = explanations.right / explanations.total
        if self.policy.admits:
            used_share = float(self.policy.admits(self.reading, best, parent, self.latest))

        likelihoods = [math.exp(fit.log_likelihood - best.log_likelihood) for fit in fits]
        shares = [used_share * each / sum(likelihoods) for each in likelihoods]
        least = min(MIN_CHILD_SHARE, max(*shares, 1 - used_share))
        has_unused_child = 1 - used_share >= least
        made = sum(share for share in shares if share >= least) + has_unused_child * (1 - used_share)
        weight = parent.weight + math.log(explanations.total / made)

        # Children of one kind alone stand for all the explanations.
        has_both_kinds = has_unused_child and max(shares) >= least
        for fit, share in zip(fits, shares, strict=True):
            if share >= least:
                healthy = explanations.inlier / explanations.right if has_both_kinds else explanations.healthy_share
                yield replace(self._used(parent, fit, healthy), weight=weight + math.log(share))
        if has_unused_child:
            healthy = explanations.outlier / explanations.wrong if has_both_kinds else explanations.healthy_share
            health = parent.health.with_probability(self.reading.sensor, healthy)
            yield replace(parent, weight=weight + math.log(1 - used_share), health=health)

    def _used(self, parent: Hypothesis, fit: Linear, healthy: float) -> Hypothesis:
        """Return a hypothesis corrected by the reading, with this probability that the sensor is healthy."""
        child = self._corrected(parent, fit)
        shift = math.dist(child.pose[:2], parent.pose[:2]) / math.sqrt(SLACK[0, 0])
        health = parent.health.shifted(shift).with_fit(self.reading.sensor, fit.surprise, healthy)
        return replace(child, health=replace(health, borne_out_for=health.borne_out_for + self.reading.period))

    def _trusting_children_of(self, index: int) -> Iterator[Hypothesis]:
        """Yield the children of a plain Gaussian-sum filter, for which no reading is ever wrong."""
        parent = self.hypotheses[index]
        for fit in self._fits[index]:
            yield replace(self._corrected(parent, fit), weight=parent.weight + self._discounted(fit))

    def _corrected(self, parent: Hypothesis, fit: Linear) -> Hypothesis:
        if self.reading.evidence.holds_history and self.policy.doubts_repeats:
            return parent.caught_up(fit)
        return parent.updated(self.reading.sensor, fit, 1 / (1 + len(self._siblings)))

    def _aged(self, hypothesis: Hypothesis) -> Hypothesis:
        """Return a hypothesis with its memory of this sensor brought up to the reading."""
        sensor = self.reading.sensor
        evidence = self.reading.evidence
        if self._gap > MAX_SLIDING_GAP:
            hypothesis = replace(hypothesis, health=hypothesis.health.without_last_fit(sensor))
        if not self.policy.doubts_repeats or evidence.holds_history:
            return hypothesis
        if evidence.lasts > 0:
            return hypothesis.aged(sensor, math.exp(-self._gap / evidence.lasts))
        return hypothesis.aged(sensor, 0.0) if sensor in hypothesis.errors else hypothesis


def _within_gate(surprise: float) -> float:
    """Return a step from 1 to 0 at the gate, with a soft edge. Real errors are not Gaussian that far out."""
    return (1 - math.tanh((surprise - GATE) / 4)) / 2

"""The filter against Bayes' rule, worked out on a grid or by listing every case."""

from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from wayfix import Evidence
from wayfix.core import se2
from wayfix.estimation.fusion import mixture
from wayfix.estimation.fusion.belief import Belief
from wayfix.estimation.fusion.health import OUTLIER_ODDS, Chain
from wayfix.estimation.fusion.hypothesis import Hypothesis
from wayfix.estimation.fusion.likelihood import GATE, OUTLIER_SPREAD, SLACK
from wayfix.estimation.fusion.policies import Policy, PolicySettings, policy_of
from wayfix.estimation.fusion.reading import Reading
from wayfix.estimation.fusion.update import Update
from wayfix.estimation.odometry.odometer import Moment

PRODUCT = policy_of(PolicySettings(method="product"))
GRID = np.stack(np.meshgrid(*[np.linspace(-12, 12, 401)] * 2), axis=-1).reshape(-1, 2)
STILL, NO_NOISE = se2.pose(), np.zeros((3, 3))
seeds = st.integers(0, 10_000)


def at(seconds):
    """The moment of a robot whose exact odometry says that it stands still."""
    return Moment(seconds, STILL, NO_NOISE, counted=True, calibrated=True)


def reading(evidence, seconds=0.0, sensor="it", reads=()):
    return Reading(sensor, at(seconds), evidence, 0.5, reads=frozenset(reads))


def hypothesis(place, covariance, probability=1.0):
    full = np.pad(covariance, (0, 1)) + np.diag([0, 0, 0.01])
    return Hypothesis.at(se2.pose(*place), full, np.log(probability))


def gaussians(rng, count):
    """Draw a mixture in the plane, as rows of a mean, a covariance and a probability."""
    roots = [se2.rotation(rng.uniform(0, 3))[:2, :2] * rng.uniform(0.3, 1.5, 2) for _ in range(count)]
    probabilities = 0.1 + rng.random(count)
    probabilities /= probabilities.sum()
    return [(rng.uniform(-2, 2, 2), root @ root.T, p) for root, p in zip(roots, probabilities, strict=True)]


def as_evidence(parts):
    options = [Evidence.gaussian((*mean, 0), np.pad(np.linalg.inv(spread), (0, 1))) for mean, spread, _ in parts]
    return Evidence.either(options, [probability for *_, probability in parts])


def on_grid(parts):
    return sum(probability * multivariate_normal(mean, spread).pdf(GRID) for mean, spread, probability in parts)


def moments(hypotheses):
    whole = mixture.merged(mixture.ranked(hypotheses))
    return whole.pose[:2], whole.pose_covariance[:2, :2]


@settings(max_examples=30, deadline=None)
@given(seeds, st.integers(1, 3), st.integers(1, 2))
def test_a_mixture_times_a_mixture_is_the_posterior_on_a_grid(seed, hypotheses, components):
    rng = np.random.default_rng(seed)
    prior, likelihood = gaussians(rng, hypotheses), gaussians(rng, components)
    belief = Belief(at(0), tuple(mixture.ranked(hypothesis(*part) for part in prior)))
    mean, covariance = moments(belief.after(reading(as_evidence(likelihood)), PRODUCT).hypotheses)

    posterior = on_grid(prior) * on_grid(likelihood)
    # The normaliser is measured against an outlier's spread, which costs about a part in a hundred.
    assert_allclose(mean, np.average(GRID, axis=0, weights=posterior), atol=0.02)
    assert_allclose(covariance, np.cov(GRID.T, aweights=posterior), atol=0.03)


@settings(max_examples=30, deadline=None)
@given(seeds)
def test_the_weights_are_the_marginal_likelihoods_of_an_inlier_an_outlier_or_a_fault(seed):
    rng = np.random.default_rng(seed)
    prior, fix, sigma = gaussians(rng, 2), rng.uniform(-1, 1, 2), rng.uniform(0.75, 1.0)
    update = Update([hypothesis(*part) for part in prior], reading(Evidence.position(*fix, sigma)), {}, Policy())

    faulty = Chain(healthy_for=40.0).usually_faulty
    outlier = 1 / (2 * np.pi * OUTLIER_SPREAD[0, 0])
    for index, (mean, covariance, _) in enumerate(prior):
        spread = covariance + SLACK[:2, :2] + sigma**2 * np.eye(2)
        if (fix - mean) @ np.linalg.solve(spread, fix - mean) < GATE / 2:  # Further out, the tails are cut short.
            inlier = multivariate_normal(mean, spread).pdf(fix)
            exact = (1 - faulty) * (inlier + OUTLIER_ODDS * outlier) + faulty * outlier
            assert update.explanations(index).total == pytest.approx(exact / outlier, rel=0.05)
    children = np.exp([child.weight for child in update.children()]).sum()
    assert children == pytest.approx(sum(p * update.explanations(k).total for k, (*_, p) in enumerate(prior)))


@given(st.floats(0.01, 100), st.floats(0.01, 100))
def test_the_health_chain_is_a_markov_chain(first, second):
    def matrix(seconds):
        fails, recovers = Chain().changes(seconds)
        return np.array([[1 - fails, fails], [recovers, 1 - recovers]])

    assert_allclose(matrix(first) @ matrix(second), matrix(first + second), atol=1e-12)


@settings(max_examples=30, deadline=None)
@given(st.lists(st.booleans(), min_size=1, max_size=6))
def test_a_sensors_health_is_the_sum_over_all_its_histories(are_right):
    """The pose is known, and each fix is either on it or far from it and from all the others."""
    period, sigma = 5.0, 0.3
    exact_pose = hypothesis((0, 0), 1e-12 * np.eye(2))
    current, latest = exact_pose, {}
    for k, is_right in enumerate(are_right):
        this = reading(Evidence.position(0 if is_right else 20 + 10 * k, 0, sigma), k * period)
        current = mixture.merged(mixture.ranked(Update([current], this, latest, Policy()).children()))
        latest = {"it": this}

    peak = 1 + OUTLIER_SPREAD[0, 0] / (sigma**2 + SLACK[0, 0])
    fails, recovers = Chain().changes(period)
    weights = {True: 0.0, False: 0.0}
    for history in product([True, False], repeat=len(are_right)):
        weight = 1 - Chain().usually_faulty if history[0] else Chain().usually_faulty
        for was, now in pairwise(history):
            change = fails if was else recovers
            weight *= 1 - change if was == now else change
        for k, (healthy, is_right) in enumerate(zip(history, are_right, strict=True)):
            by_chance = peak * np.exp(-period) if is_right and k and not history[k - 1] else 0.0
            weight *= is_right * peak + OUTLIER_ODDS if healthy else max(1.0, by_chance)
        weights[history[-1]] += weight
    assert current.health["it"] == pytest.approx(weights[True] / sum(weights.values()), abs=0.01)


@settings(max_examples=30, deadline=None)
@given(seeds, st.floats(0.5, 30))
def test_readings_with_a_lasting_error_give_the_least_squares_of_their_whole_covariance(seed, lasts):
    rng = np.random.default_rng(seed)
    times, fixes = np.cumsum(rng.uniform(0.1, 2, 8)), rng.normal(0, 1, 8)
    belief = Belief(at(0), (hypothesis((0, 0), 4 * np.eye(2)),))
    for seconds, x in zip(times, fixes, strict=True):
        this = reading(Evidence.position(x, 0, 1.0).of(lasts=lasts), seconds)
        belief = belief.after(this, policy_of(PolicySettings(method="discounted")))

    weights = np.linalg.inv(0.9 * np.exp(-abs(times - times[:, None]) / lasts) + 0.1 * np.eye(8))
    variance = 1 / (weights.sum() + 1 / 4)
    (found,) = belief.hypotheses
    assert (found.pose[0], found.pose_covariance[0, 0]) == pytest.approx((variance * sum(weights @ fixes), variance))


@given(seeds)
def test_merging_keeps_the_mean_and_the_covariance(seed):
    parts = gaussians(np.random.default_rng(seed), 6)
    hypotheses = [hypothesis(*part) for part in parts]
    fewer = mixture.reduced(hypotheses, lambda a, b: a.distance_to(b.pose, b.pose_covariance) < 3, 6)
    mean = sum(probability * place for place, _, probability in parts)
    covariance = sum(p * (spread + np.outer(place - mean, place - mean)) for place, spread, p in parts)
    assert_allclose(moments(fewer)[0], mean, atol=1e-9)
    assert_allclose(moments(fewer)[1], covariance, atol=1e-9)


@pytest.mark.parametrize("lasts", [0, 10])
def test_a_minute_of_coarse_fixes_decides_between_two_places_3_m_apart(lasts):
    rng = np.random.default_rng(0)
    belief = Belief(at(0), (hypothesis((3, 0), 0.01 * np.eye(2)), hypothesis((0, 0), 0.01 * np.eye(2))))
    for seconds in range(60):
        belief = belief.after(reading(Evidence.position(*rng.normal(0, 1, 2), 1.0).of(lasts=lasts), seconds), Policy())
    near = [abs(each.pose[0]) < 1 for each in belief.hypotheses]
    assert mixture.probabilities(belief.hypotheses) @ near > 0.99


def variance_after(readings):
    belief = Belief(at(0), (hypothesis((0, 0), 4 * np.eye(2)),))
    for each in readings:
        belief = belief.after(each, policy_of(PolicySettings(method="discounted")))
    return belief.hypotheses[0].pose_covariance[0, 0]


def test_a_filters_estimate_makes_it_as_sure_as_that_filter_however_often_it_comes():
    estimate = Evidence.estimated((0.1, 0, 0), np.diag([25.0, 25.0, 0.0]))
    assert variance_after(reading(estimate, k / 10, "ab"[k % 2]) for k in range(200)) == pytest.approx(1 / 25)


def test_two_localizers_on_one_camera_count_as_one():
    def after(sensors, reads):
        fix = Evidence.position(0, 0, 1.0)
        return variance_after(reading(fix, k / 10, name, reads) for k in range(50) for name in sensors)

    assert after("ab", ["rgbd"]) == pytest.approx(after("a", ["rgbd"]), rel=0.02)
    assert after("ab", []) == pytest.approx(after("a", []) / 2, rel=0.02)

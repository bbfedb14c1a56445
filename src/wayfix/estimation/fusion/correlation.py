"""The correlation test and its majority rule, after Ohashi et al.

The paper compares sensors on the filter's particles. Those lie within centimetres, where a broad sensor is flat and a
wrong one is zero. So each pair is compared on a cloud about both their peaks, at the scale of the broader one.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import combinations

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats
from wayfix.estimation.fusion.hypothesis import Hypothesis
from wayfix.estimation.fusion.likelihood import SLACK, Linear, blurred
from wayfix.estimation.fusion.reading import Reading
from wayfix.estimation.odometry.odometer import Moment

WIDENING = 3.0  # of the cloud, in widths of the broader sensor, so that it holds both densities
MAX_HEADING_BLUR = 0.25  # rad^2
OTHERS_SHARE = 0.01  # of the other sensor's information, which places a peak along what a sensor cannot tell
TINY_INFORMATION = 1e-6  # which leaves a peak at the prediction along what neither can tell


def current_fits(latest: Mapping[str, Reading], hypothesis: Hypothesis, now: Moment) -> dict[str, Linear]:
    """Return how each sensor's current reading fits a hypothesis of now."""
    fits = {}
    for name, reading in latest.items():
        if reading.is_current(now):
            # Where the sensor was then is one more lever on the base.
            lever = se2.compose(se2.between(now.pose, reading.moment.pose), reading.evidence.lever)
            fits[name] = hypothesis.fit(reading.evidence.of(lever))
    return fits


def correlate(fits: Sequence[Linear], particles: int) -> tuple[Floats, Bools]:
    """Return Pearson's coefficient for each pair of sensors, and whether they agree.

    Sensors that speak of different directions give 0 with either sign. So the threshold is halfway from there to the
    coefficient of two that never overlap.
    """
    table = np.eye(len(fits))
    agreeing = np.ones((len(fits), len(fits)), bool)
    for a, b in combinations(range(len(fits)), 2):
        densities = _densities(fits[a], fits[b], _cloud(particles))
        scale = max(densities.std(axis=1).prod(), 1e-30)
        without_overlap = -densities.mean(axis=1).prod() / scale
        coefficient = densities.prod(axis=0).mean() / scale + without_overlap
        table[a, b] = table[b, a] = coefficient
        agreeing[a, b] = agreeing[b, a] = coefficient > without_overlap / 2
    return table, agreeing


def outvoted(agreeing: Bools) -> Bools:
    """Return which sensors agree with fewer than half, themselves included, unless that is all of them."""
    failing = 2 * agreeing.sum(axis=1) < len(agreeing)
    return np.asarray(failing & ~failing.all())


def _densities(a: Linear, b: Linear, cloud: Floats) -> Floats:
    """Return two rows: each sensor's density on a cloud about both their peaks."""
    least_information = min(np.linalg.eigvalsh(each.information[:2, :2])[-1] for each in (a, b))
    variance = 1 / (2 * least_information) if least_information > TINY_INFORMATION else 0.0
    blur = SLACK + np.diag([variance, variance, min(variance / WIDENING**2, MAX_HEADING_BLUR)])
    a = a._replace(information=blurred(a.information, blur))
    b = b._replace(information=blurred(b.information, blur))

    offsets = cloud * np.sqrt(blur.diagonal()) * (WIDENING, WIDENING, 1)
    poses = np.vstack([_peak(a, b) + offsets, _peak(b, a) + offsets])
    return np.array([_density(a, poses), _density(b, poses)])


def _peak(own: Linear, other: Linear) -> Floats:
    borrowed = OTHERS_SHARE * other.information
    information = own.information + borrowed + TINY_INFORMATION * np.eye(3)
    return np.linalg.solve(information, own.information @ own.offset + borrowed @ other.offset)


def _density(fit: Linear, poses: Floats) -> Floats:
    misses = poses - fit.offset
    return np.asarray(np.exp(-np.sum(misses @ fit.information * misses, axis=1) / 2))


@cache
def _cloud(particles: int) -> Floats:
    """Return a fixed, symmetric sample of the standard normal distribution."""
    half = np.random.default_rng(0).standard_normal((particles // 2, 3))
    return np.vstack([np.zeros(3), half, -half])

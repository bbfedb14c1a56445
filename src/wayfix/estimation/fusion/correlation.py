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

STANDS = 1.5  # s for which a reading has a vote: a little over the period of a slow sensor
WIDENING = 3.0  # the cloud, in widths of the broader sensor, so that it holds both densities


def standing(latest: Mapping[str, Reading], hypothesis: Hypothesis, now: Moment) -> dict[str, Linear]:
    """The recent readings as of now: where a sensor was then is one more lever on the base."""
    return {
        name: hypothesis.fit(
            each.evidence.of(se2.compose(se2.between(now.pose, each.moment.pose), each.evidence.lever))
        )
        for name, each in latest.items()
        if each.evidence and abs(now.seconds - each.moment.seconds) <= STANDS
    }


def correlate(fits: Sequence[Linear], particles: int) -> tuple[Floats, Bools]:
    """Pearson's coefficient for each pair, and whether they agree. Sensors that speak of different directions give 0
    with either sign, so the threshold is halfway from there to the coefficient of two that never overlap."""
    table, agreeing = np.eye(len(fits)), np.ones((len(fits), len(fits)), bool)
    for a, b in combinations(range(len(fits)), 2):
        densities = _densities(fits[a], fits[b], _cloud(particles))
        scale = max(densities.std(axis=1).prod(), 1e-30)
        product, least = densities.prod(axis=0).mean() / scale, -densities.mean(axis=1).prod() / scale
        table[a, b] = table[b, a] = product + least
        agreeing[a, b] = agreeing[b, a] = product + least > least / 2
    return table, agreeing


def outvoted(agreeing: Bools) -> Bools:
    """Those that agree with fewer than half, themselves included, unless that is all of them."""
    failing = 2 * agreeing.sum(axis=1) < len(agreeing)
    return np.asarray(failing & ~failing.all())


def _densities(a: Linear, b: Linear, cloud: Floats) -> Floats:
    sharpest = min(np.linalg.eigvalsh(each.information[:2, :2])[-1] for each in (a, b))
    variance = 1 / (2 * sharpest) if sharpest > 1e-6 else 0.0
    blur = SLACK + np.diag([variance, variance, min(variance / WIDENING**2, 0.25)])
    of_a, of_b = blurred(a.information, blur), blurred(b.information, blur)
    # Along what one cannot tell, the other and then the prediction say where its peak is.
    peaks = [
        np.linalg.solve(own + other / 100 + 1e-6 * np.eye(3), own @ first.offset + other @ second.offset / 100)
        for own, other, first, second in ((of_a, of_b, a, b), (of_b, of_a, b, a))
    ]
    poses = np.vstack([peak + cloud * np.sqrt(blur.diagonal()) * (WIDENING, WIDENING, 1) for peak in peaks])
    misses = poses - a.offset, poses - b.offset
    return np.exp([-np.sum(miss @ of * miss, axis=1) / 2 for miss, of in zip(misses, (of_a, of_b), strict=True)])


@cache
def _cloud(particles: int) -> Floats:
    half = np.random.default_rng(0).standard_normal((particles // 2, 3))
    return np.vstack([np.zeros(3), half, -half])

"""The correlation test and the majority rule.

The filter's own cloud is a few centimetres wide: a broad sensor is flat on it, and a wrong one is zero. So each pair
of sensors is compared on a cloud that is widened to hold both their peaks, at the scale of the broader one.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wayfix.core.arrays import Bools, Floats, kernel
from wayfix.core.evidence import Evidence
from wayfix.core.matrices import inverse, square
from wayfix.estimation.fusion.likelihood import Linear, blurred, likeliest

SLACK = np.diag([0.1, 0.1, 0.05]) ** 2  # sound sensors differ by their mounts and their maps
GATE = 14.0  # squared Mahalanobis distance within which evidence fits the prediction
WIDENING = 3.0  # the test cloud, in widths of the broader sensor
_HALF = np.random.default_rng(0).standard_normal((64, 3))
CLOUD = np.vstack([np.zeros((1, 3)), _HALF, -_HALF])


def fits(evidence: Evidence, pose: Floats, covariance: Floats) -> bool:
    return likeliest(evidence, pose, covariance + SLACK).surprise < GATE


@dataclass(frozen=True, eq=False)
class Ballot:
    """How the sensors that have something to say stand to each other and to the prediction."""

    names: list[str]
    linear: list[Linear]
    correlations: Floats
    agreeing: Bools
    """For each pair."""
    fitting: Bools

    @classmethod
    def of(cls, evidence: Mapping[str, Evidence], pose: Floats, covariance: Floats) -> "Ballot":
        names, doubt = list(evidence), covariance + SLACK
        linear = [likeliest(evidence[name], pose, doubt) for name in names]
        offsets, informations = (np.array([each[k] for each in linear]) for k in (0, 1))
        correlations, agreeing = _correlate(offsets.reshape(-1, 3), informations.reshape(-1, 3, 3), CLOUD)
        return cls(names, linear, correlations, agreeing, np.array([each.surprise < GATE for each in linear], bool))

    def outvoted(self) -> set[str]:
        """Those that agree with fewer than half, themselves included. That takes three voters, and one that passes."""
        passing = 2 * self.agreeing.sum(axis=1) >= len(self.names)
        return self._named(~passing) if passing.any() else set()

    def allies(self, name: str) -> list[str]:
        """Itself included."""
        return sorted(self._named(self.agreeing[self.names.index(name)]))

    def misfits(self) -> set[str]:
        return self._named(~self.fitting)

    def _named(self, chosen: Bools) -> set[str]:
        return {name for name, taken in zip(self.names, chosen.tolist(), strict=True) if taken}


@kernel
def _correlate(offsets: Floats, informations: Floats, cloud: Floats) -> tuple[Floats, Bools]:
    correlations, agreeing = np.eye(len(offsets)), np.ones((len(offsets), len(offsets)), np.bool_)
    for a in range(len(offsets)):
        for b in range(a):
            rho, least = _pearson(offsets[a], informations[a], offsets[b], informations[b], cloud)
            # Sensors that speak of different directions give 0, with either sign. Contradiction gives the least.
            correlations[a, b] = correlations[b, a] = rho
            agreeing[a, b] = agreeing[b, a] = rho > least / 2
    return correlations, agreeing


@kernel
def _pearson(mean_a: Floats, sharp_a: Floats, mean_b: Floats, sharp_b: Floats, cloud: Floats) -> tuple[float, float]:
    """The correlation of two densities, and the least that it could be: that of two that never overlap."""
    width = math.sqrt(max(_variance(sharp_a), _variance(sharp_b)) / 2 + 0.1**2)
    widths, blur = (width, width, min(0.03 + width / 3, 0.5)), np.zeros((3, 3))
    for k in range(3):
        blur[k, k] = widths[k] ** 2
    of_a, of_b = blurred(sharp_a, blur), blurred(sharp_b, blur)
    sum_a = sum_b = sum_aa = sum_bb = sum_ab = 0.0
    for centre in (_peak(mean_a, of_a, mean_b, of_b), _peak(mean_b, of_b, mean_a, of_a)):
        for i in range(len(cloud)):
            x, y = centre[0] + WIDENING * width * cloud[i, 0], centre[1] + WIDENING * width * cloud[i, 1]
            yaw = centre[2] + widths[2] * cloud[i, 2]
            a = math.exp(np.float32(-0.5 * min(square(of_a, x - mean_a[0], y - mean_a[1], yaw - mean_a[2]), 60.0)))
            b = math.exp(np.float32(-0.5 * min(square(of_b, x - mean_b[0], y - mean_b[1], yaw - mean_b[2]), 60.0)))
            sum_a, sum_b, sum_aa, sum_bb, sum_ab = sum_a + a, sum_b + b, sum_aa + a * a, sum_bb + b * b, sum_ab + a * b
    count = 2 * len(cloud)
    spread = math.sqrt(max((sum_aa - sum_a**2 / count) * (sum_bb - sum_b**2 / count), 1e-60))
    return (sum_ab - sum_a * sum_b / count) / spread, -sum_a * sum_b / count / spread


@kernel
def _variance(information: Floats) -> float:
    """Of the position, along the direction that is known best."""
    gap = math.hypot(information[0, 0] - information[1, 1], 2 * information[0, 1])
    strongest = (information[0, 0] + information[1, 1] + gap) / 2
    return float(1 / strongest) if strongest > 1e-6 else 0.0


@kernel
def _peak(mean: Floats, information: Floats, other_mean: Floats, other: Floats) -> Floats:
    """A peak of one sensor. Along what it cannot tell, the other one and then the prediction choose."""
    total, pull, peak = np.empty((3, 3)), np.zeros(3), np.zeros(3)
    for a in range(3):
        for b in range(3):
            total[a, b] = information[a, b] + 0.01 * other[a, b] + (1e-6 if a == b else 0.0)
            pull[a] += information[a, b] * mean[b] + 0.01 * other[a, b] * other_mean[b]
    covariance = inverse(total)
    for a in range(3):
        for b in range(3):
            peak[a] += covariance[a, b] * pull[b]
    return peak

"""What a match is worth: its score is calibrated to an error, and its view says along which directions."""

import math
from collections.abc import Iterable

import numpy as np

from wayfix.core import se3
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.sensors.ndt.matching import Match, Matcher

PLANAR, REST = [0, 1, 5], [2, 3, 4]
ROUGHNESS = 0.004  # the share of the points that seems to face along a bare wall, by its normals' noise
FULL_VIEW = 0.15  # the share of the points facing one way at which the calibrated error holds
LEAST_ERROR, MOST_ERROR = 0.03, 0.5  # m: mounts and lenses are never exact; and beyond which it abstains


def view_of(match: Match) -> Floats:
    """Of x, y and yaw, with height and tilt left free: about 1 along a direction that the view fixes well."""
    whole = match.constraints
    coupling = whole[np.ix_(PLANAR, REST)]
    planar = whole[np.ix_(PLANAR, PLANAR)] - coupling @ np.linalg.solve(
        whole[np.ix_(REST, REST)] + 0.01 * np.eye(3), coupling.T
    )
    arm = np.array([1, 1, math.sqrt(max(planar[2, 2], 1e-9) / max(planar[0, 0] + planar[1, 1], 1e-9)) + 0.1])
    shares, axes = np.linalg.eigh(planar / np.outer(arm, arm))
    shares = np.clip((shares - ROUGHNESS) / FULL_VIEW, 0, 1)
    return np.asarray((axes * shares @ axes.T) * np.outer(arm, arm))


def evidence_of(match: Match, errors: Floats) -> Evidence:
    error = float(np.interp(match.score, errors[:, 0], errors[:, 1], left=math.inf))
    return Evidence.gaussian(se3.to_planar(match.pose), view_of(match) / error**2) if error < MOST_ERROR else Evidence()


def calibrate(matcher: Matcher, views: Iterable[tuple[Floats, Floats]], rng: np.random.Generator) -> Floats:
    """Match clouds with known poses, partly hidden and from wrong starts. Returns rows of a score and an error."""
    trials, size = [], matcher.fine.size
    for points, truth in views:
        for off in (0.3, 1.0, 4.0):
            start = se3.nudged(truth, off * rng.standard_normal(6) * (size, size, 0.02, 0.01, 0.01, 0.1))
            match = matcher.match(_disturbed(points, rng), start)
            miss, view = se3.to_planar(match.pose @ se3.inverse(truth)), view_of(match)
            miss[:2] = match.pose[:2, 3] - truth[:2, 3]
            trials.append((match.score, min(miss @ view @ miss / max(np.linalg.matrix_rank(view, 1e-3), 1), 1.0)))
    groups = np.array_split(np.array(sorted(trials)), max(min(len(trials) // 15, 12), 1))
    # The error that two in three stay within: the few that are far off are for the filter's gate to refuse.
    table = np.array([(group[:, 0].mean(), np.quantile(group[:, 1], 0.68) ** 0.5) for group in groups])
    table[:, 1] = np.maximum.accumulate(np.maximum(table[::-1, 1], LEAST_ERROR))[::-1]
    return np.vstack([(0.5 * table[0, 0], max(MOST_ERROR, table[0, 1])), table])


def _disturbed(points: Floats, rng: np.random.Generator) -> Floats:
    """Up to half of the view is taken by something that the map does not have."""
    bearings = np.arctan2(*(points[:, 1::-1]).T)
    rank = (np.argsort(np.argsort(bearings)) / len(points) + rng.random()) % 1
    return np.asarray(points * np.where(rank < rng.uniform(0, 0.5), rng.uniform(0.3, 0.7), 1.0)[:, None])

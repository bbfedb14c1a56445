"""What a match is worth: its score is calibrated to an error, and its view says along which directions."""

import math
from collections.abc import Iterable

import numpy as np

from wayfix.core import se3
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.sensors.ndt.matching import Match, Matcher

PLANAR = [0, 1, 5]  # x, y and yaw among six degrees of freedom
OFF_PLANE = [2, 3, 4]  # z, roll and pitch
ROUGHNESS = 0.004  # the share of the points that seems to face along a bare wall, by its normals' noise
FULL_VIEW = 0.15  # the share of the points facing one way at which the calibrated error holds
OFF_PLANE_PRIOR = 0.01  # as a share of the points. A ground robot's height and tilt are never wholly unknown.
MIN_LEVER = 0.1  # m that are added to the lever of a turn, so that it is never 0
MIN_ERROR = 0.03  # m, as mounts and lenses are never exact
MAX_ERROR = 0.5  # m. A match that may be further off gives no evidence.

# The calibration matches clouds from wrong starts.
START_SIGMAS = (0.02, 0.01, 0.01, 0.1)  # of z in metres, and of roll, pitch and yaw in radians; x and y have a cube
START_SCALES = (0.3, 1.0, 4.0)  # times those sigmas: tracking, uncertain and lost
MAX_HIDDEN_SHARE = 0.5  # of the view, as in a crowd
HIDDEN_RANGES = (0.3, 0.7)  # of what hides it, as a share of the range of what is hidden
MAX_SQUARED_MISS = 1.0  # m^2. A match that is further off has failed, no matter by how much.
MIN_GROUP_TRIALS = 15  # for one row of the table
MAX_GROUPS = 12
ERROR_QUANTILE = 0.68  # one sigma. The few that are far off are for the filter's gate to refuse.


def view_of(match: Match) -> Floats:
    """Return the information on x, y and yaw, scaled to about 1 along a direction that the view fixes well.

    Height and tilt are marginalised out.
    """
    whole = match.constraints
    coupling = whole[np.ix_(PLANAR, OFF_PLANE)]
    off_plane = whole[np.ix_(OFF_PLANE, OFF_PLANE)] + OFF_PLANE_PRIOR * np.eye(3)
    planar = whole[np.ix_(PLANAR, PLANAR)] - coupling @ np.linalg.solve(off_plane, coupling.T)

    # Yaw is put in metres, by how far a turn moves the points.
    lever = math.sqrt(max(planar[2, 2], 1e-9) / max(planar[0, 0] + planar[1, 1], 1e-9)) + MIN_LEVER
    units = np.outer([1, 1, lever], [1, 1, lever])
    shares, axes = np.linalg.eigh(planar / units)
    shares = np.clip((shares - ROUGHNESS) / FULL_VIEW, 0, 1)
    return np.asarray((axes * shares @ axes.T) * units)


def evidence_of(match: Match, errors: Floats) -> Evidence:
    """Return what a match says of the planar pose. `errors` is the table from `calibrate`."""
    error = float(np.interp(match.score, errors[:, 0], errors[:, 1], left=math.inf))
    return Evidence.gaussian(se3.to_planar(match.pose), view_of(match) / error**2) if error < MAX_ERROR else Evidence()


def calibrate(matcher: Matcher, views: Iterable[tuple[Floats, Floats]], rng: np.random.Generator) -> Floats:
    """Match clouds with known poses, partly hidden and from wrong starts. Return rows of a score and an error."""
    sigmas = (matcher.fine.size, matcher.fine.size, *START_SIGMAS)
    trials = []
    for points, truth in views:
        for scale in START_SCALES:
            start = se3.nudged(truth, scale * rng.standard_normal(6) * sigmas)
            match = matcher.match(_disturbed(points, rng), start)
            miss = se3.to_planar(match.pose @ se3.inverse(truth))
            miss[:2] = match.pose[:2, 3] - truth[:2, 3]
            view = view_of(match)
            fixed_directions = max(np.linalg.matrix_rank(view, 1e-3), 1)
            trials.append((match.score, min(miss @ view @ miss / fixed_directions, MAX_SQUARED_MISS)))

    groups = np.array_split(np.array(sorted(trials)), max(min(len(trials) // MIN_GROUP_TRIALS, MAX_GROUPS), 1))
    table = np.array([(group[:, 0].mean(), np.quantile(group[:, 1], ERROR_QUANTILE) ** 0.5) for group in groups])
    errors = np.maximum(table[:, 1], MIN_ERROR)
    table[:, 1] = np.maximum.accumulate(errors[::-1])[::-1]  # A lower score is never more precise.
    worthless = (table[0, 0] / 2, max(MAX_ERROR, table[0, 1]))  # at half the lowest score that was seen
    return np.vstack([worthless, table])


def _disturbed(points: Floats, rng: np.random.Generator) -> Floats:
    """Return the points with a sector brought nearer, as by something that the map does not have."""
    bearings = np.arctan2(points[:, 1], points[:, 0])
    ranks = (np.argsort(np.argsort(bearings)) / len(points) + rng.random()) % 1
    is_hidden = ranks < rng.uniform(0, MAX_HIDDEN_SHARE)
    return np.asarray(points * np.where(is_hidden, rng.uniform(*HIDDEN_RANGES), 1.0)[:, None])

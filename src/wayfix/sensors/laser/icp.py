"""Point-to-line ICP of a scan against the local map, with a prior on the motion.

The state is x, y, yaw, and the turn during the sweep that de-skewing has missed. Whatever is not yet known to stand
still may be moving with the robot. That shift is one unknown for all such surfels, and is marginalised out: they
keep their say on the heading, and lose it on the distance.
"""

import math

import numpy as np

from wayfix.core.arrays import Floats, Ints, kernel
from wayfix.core.matrices import determinant, inverse, marginalise, product, solve_definite, square, wrap
from wayfix.sensors.laser.local_map import FIXED, NEW, NX, NY, PROOF, ROUNDED, X, Y, nearest
from wayfix.sensors.laser.surfels import BODY, MOSTLY

INDEPENDENT = 0.25  # the share of points that count: neighbours share the errors of their surfels
NORMAL_NOISE = 0.07  # rad, of a surfel's normal
BEARING_NOISE = 0.002  # rad, of a beam
STANDS, FITS, FITS_FIXED = range(3)  # for each point: p(it stands still), and its log likelihood on any or a fixed wall


@kernel
def align(
    surfels: Floats,
    index: Ints,
    scan: Floats,
    seed: Floats,
    prior: Floats,
    covariance: Floats,
    skew_sigma: float,
    carried: Floats,
    range_sigma: float,
) -> tuple[Floats, Floats, float, Floats]:
    """The state, the scan's information on the pose, the log of the prior's share in it, and the points' ratings.

    `scan` has rows of (x, y, nx, ny, rounded, phase of the sweep). `carried` is one sigma of the shift, as x and y.
    """
    state, stiffness, doubt = np.array((seed[0], seed[1], seed[2], 0.0)), inverse(covariance), covariance.copy()
    points, skew_doubt = np.zeros((3, len(scan))), skew_sigma**2
    for iteration in range(12):
        sums = _normal_equations(surfels, index, scan, state, doubt, skew_doubt, carried, range_sigma, points)
        marginalise(sums[NEW], -carried[1], carried[0], 0.0)
        for proof in range(FIXED):
            marginalise(sums[proof], carried[0], carried[1], 0.0)
            _add_to(sums[FIXED], sums[proof])
        _discount_weak_direction(sums[FIXED])
        total, pull = _with_prior(sums[FIXED], state, prior, stiffness, skew_sigma)
        step = solve_definite(total, pull)
        marginalise(total, 0.0, 0.0, 1e3)
        posterior, skew_doubt = inverse(total), 0.4 * skew_doubt
        for a in range(4):
            state[a] += step[a]
        for a in range(3):
            for b in range(3):  # the points are judged more strictly as the pose settles
                doubt[a, b] = 0.4 * doubt[a, b] + 0.6 * posterior[a, b]
        if abs(step[0]) + abs(step[1]) + 4 * (abs(step[2]) + abs(step[3])) < 0.002 and iteration > 1:
            break
    surprise = square(stiffness, state[0] - prior[0], state[1] - prior[1], state[2] - prior[2])
    state[2] = wrap(state[2])
    return state, posterior, -0.5 * (surprise + math.log(determinant(product(covariance, total)))), points


@kernel
def _normal_equations(
    surfels: Floats,
    index: Ints,
    scan: Floats,
    state: Floats,
    doubt: Floats,
    skew_doubt: float,
    carried: Floats,
    range_sigma: float,
    points: Floats,
) -> Floats:
    """J^T W J for each kind of surfel, with the residual as J's last column. It also rates the points."""
    sums, row = np.zeros((3, 5, 5)), np.empty(5)
    cos, sin = math.cos(state[2]), math.sin(state[2])
    for k in range(len(scan)):
        phase = scan[k, 5]
        if phase != 0:
            cos, sin = math.cos(state[2] + phase * state[3]), math.sin(state[2] + phase * state[3])
        dx, dy = cos * scan[k, 0] - sin * scan[k, 1], sin * scan[k, 0] + cos * scan[k, 1]
        x, y = state[0] + dx, state[1] + dy
        i = nearest(surfels, index, x, y, cos * scan[k, 2] - sin * scan[k, 3], sin * scan[k, 2] + cos * scan[k, 3])
        points[STANDS, k] = points[FITS, k] = points[FITS_FIXED, k] = 0.0
        if i < 0:
            continue
        nx, ny, proof = surfels[i, NX], surfels[i, NY], int(surfels[i, PROOF])
        row[0], row[1], row[2] = nx, ny, ny * dx - nx * dy
        row[3], row[4] = phase * row[2], nx * (x - surfels[i, X]) + ny * (y - surfels[i, Y])
        along = nx * (y - surfels[i, Y]) - ny * (x - surfels[i, X])
        still = range_sigma**2 + (NORMAL_NOISE * along) ** 2 + BEARING_NOISE**2 * (dx * dx + dy * dy)
        variance = still + (carried[0] ** 2 + carried[1] ** 2, (nx * carried[0] + ny * carried[1]) ** 2, 0.0)[proof]
        rounded = max(surfels[i, ROUNDED], scan[k, 4]) > MOSTLY
        if rounded:  # a person may walk, and sways when standing
            variance += (BODY if proof == NEW else 2 * range_sigma) ** 2
        spread = variance + square(doubt, row[0], row[1], row[2]) + row[3] ** 2 * skew_doubt
        odds = math.exp(-0.5 * row[4] ** 2 / spread) / math.sqrt(math.tau * spread)  # against clutter, even over 1 m
        fit = INDEPENDENT * math.log(1 + math.exp(-0.25 * row[4] ** 2 / still) / (5 * range_sigma))
        points[STANDS, k] = (proof != NEW) * odds / (1 + odds)
        points[FITS, k] = 0.5 * fit if rounded else fit
        points[FITS_FIXED, k] = points[FITS, k] if proof == FIXED else 0.0
        for a in range(5):
            for b in range(5):
                sums[proof, a, b] += INDEPENDENT * odds / (1 + odds) / variance * row[a] * row[b]
    return sums


@kernel
def _with_prior(
    system: Floats, state: Floats, prior: Floats, stiffness: Floats, skew_sigma: float
) -> tuple[Floats, Floats]:
    total, pull = np.empty((4, 4)), np.empty(4)
    for a in range(4):
        pull[a] = -system[4, a]
        for b in range(4):
            total[a, b] = system[a, b]
            if a < 3 and b < 3:
                total[a, b] += stiffness[a, b]
                pull[a] += stiffness[a, b] * (prior[b] - state[b])
    total[3, 3] += 1 / skew_sigma**2
    pull[3] -= state[3] / skew_sigma**2
    return total, pull


@kernel
def _add_to(total: Floats, part: Floats) -> None:
    for a in range(len(total)):
        for b in range(len(total)):
            total[a, b] += part[a, b]


@kernel
def _discount_weak_direction(system: Floats) -> None:
    """Noisy normals make a bare corridor seem to tell the way along itself. Take out as much as they would give."""
    trace, gap = system[0, 0] + system[1, 1], math.hypot(system[0, 0] - system[1, 1], 2 * system[0, 1])
    angle = 0.5 * math.atan2(2 * system[0, 1], system[0, 0] - system[1, 1])
    x, y = -math.sin(angle), math.cos(angle)
    lost = 1 - min(max((trace - gap) / 2 / (NORMAL_NOISE**2 * trace + 1e-9) - 1, 0.0), 1.0)
    for a in range(len(system)):
        along = lost * (system[a, 0] * x + system[a, 1] * y)
        system[a, 0], system[a, 1] = system[a, 0] - along * x, system[a, 1] - along * y
    for a in range(len(system)):
        along = lost * (system[0, a] * x + system[1, a] * y)
        system[0, a], system[1, a] = system[0, a] - along * x, system[1, a] - along * y

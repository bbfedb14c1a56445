"""Where beacons are, from ranges to them along a known way."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from wayfix.core.arrays import Floats

SPACING, FEWEST = 0.25, 10  # m between ranges that count as new ones, and how many a beacon needs
LEAST_NOISE = 0.05  # m
SCALE_SIGMA = 0.06  # of the share by which ranges read long
RISE_SIGMA = 3.0  # m above the receiver
INDEPENDENT = 30  # ranges at most: the way's own error does not average out
RIVAL = 9.0  # chi-square by which the mirror image must fit worse
LARGEST_SIGMA = 1.0  # m


class Beacon(NamedTuple):
    place: Floats
    rise: float
    """Above the receiver; 0 where the ranges do not show any."""
    sigma: float
    noise: float
    """Of its ranges."""
    scale: float
    scale_sigma: float

    def flat(self, reading: float) -> float:
        """The distance on the floor plan that a range stands for."""
        return math.sqrt(max((reading / self.scale) ** 2 - self.rise**2, 0))


def locate_beacons(heard: Mapping[str, Floats]) -> tuple[dict[str, Beacon], dict[str, str]]:
    """From each one's rows of the receiver's x, y and the range. Also says why each of the others has no place.

    All ranges read long by one share, so each beacon is fitted again with what the others say of that.
    """
    heard = {name: _thinned(rows) for name, rows in sorted(heard.items())}
    fits = {name: _locate(rows, 1.0, SCALE_SIGMA) for name, rows in heard.items()}
    if alone := [fit for fit in fits.values() if isinstance(fit, Beacon)]:
        weights = np.array([fit.scale_sigma**-2 for fit in alone])
        scale = float(np.average([fit.scale for fit in alone], weights=weights))
        fits = {name: _locate(rows, scale, weights.max() ** -0.5) for name, rows in heard.items()}
    for name, fit in fits.items():
        if isinstance(fit, Beacon) and fit.sigma > LARGEST_SIGMA:
            fits[name] = f"placed no better than {fit.sigma:.1f} m"
    found = {name: fit for name, fit in fits.items() if isinstance(fit, Beacon)}
    return found, {name: fit for name, fit in fits.items() if isinstance(fit, str)}


def _thinned(rows: Floats) -> Floats:
    way = np.r_[0, np.hypot(*np.diff(rows[:, :2], axis=0).T).cumsum()]
    return np.asarray(rows[np.unique(way // SPACING, return_index=True)[1]])


def _locate(rows: Floats, scale: float, scale_sigma: float) -> Beacon | str:
    """Ranges from a straight way fit a beacon and its mirror image alike, so both sides are tried."""
    if len(rows) < FEWEST:
        return "heard from too few places"
    centre, ranges = rows[:, :2].mean(axis=0), rows[:, 2]
    axes = np.linalg.svd(rows[:, :2] - centre, full_matrices=False)[2]
    places, worth = (rows[:, :2] - centre) @ axes.T, math.sqrt(min(INDEPENDENT / len(rows), 1))

    def misses(state: Floats) -> Floats:
        return np.asarray(state[3] * np.sqrt(np.sum((places - state[:2]) ** 2, axis=1) + state[2] + 1e-6) - ranges)

    def residuals(state: Floats, noise: float) -> Floats:
        errors = misses(state) / noise
        robust = np.sign(errors) * np.sqrt(5 * np.log1p(errors**2 / 4))  # Student's t
        return np.append(worth * robust, [state[2] / RISE_SIGMA**2, (state[3] - scale) / scale_sigma])

    def noise_of(state: Floats) -> float:
        return max(1.48 * float(np.median(np.abs(misses(state)))), LEAST_NOISE)

    squares = (ranges / scale) ** 2 - np.sum(places**2, axis=1)
    along = -np.polyfit(places[:, 0], squares, 1)[0] / 2
    across = math.sqrt(max(np.median(squares + 2 * along * places[:, 0]) - along**2, 1.0))
    states, lowest = [np.array([along, side * across, 0.1, scale]) for side in (1, -1)], (-np.inf, -np.inf, 0, 0.5)
    for _ in range(2):
        noise = min(map(noise_of, states))
        fits = [
            least_squares(residuals, state, bounds=(lowest, np.inf), ftol=1e-4, max_nfev=30, args=(noise,))
            for state in states
        ]
        best, rival = sorted(fits, key=lambda fit: fit.cost)
        states = [best.x, rival.x]
    variances = np.linalg.inv(best.jac.T @ best.jac + 1e-9 * np.eye(4)).diagonal()
    sigma = math.sqrt(variances[:2].sum())
    mirrored = math.dist(best.x[:2], rival.x[:2]) > sigma and 2 * (rival.cost - best.cost) < RIVAL
    if mirrored or places[:, 1].std() < noise:
        return "heard only along a line, so it may be on either side"
    rise = math.sqrt(best.x[2]) if best.x[2] > 2 * math.sqrt(variances[2]) else 0.0
    return Beacon(centre + best.x[:2] @ axes, rise, sigma, noise, float(best.x[3]), math.sqrt(variances[3]))

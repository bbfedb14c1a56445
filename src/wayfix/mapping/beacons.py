"""Locating beacons by multilateration, from ranges that were measured along a known trajectory."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from wayfix.core.arrays import Floats
from wayfix.mapping.motion import distances_driven

# Metres of driving between the ranges that are used. Those from one spot share their echoes.
RANGE_SPACING = 0.25
# How many such ranges a beacon needs: well over the four unknowns, so that echoes stand out.
MIN_RANGES = 10
# A beacon's ranges count for at most this many independent ones, as the trajectory's own error does not average out.
MAX_INDEPENDENT_RANGES = 30
# The least range noise that is believed, in metres.
MIN_RANGE_SIGMA = 0.05
# A normal distribution's standard deviation over its median absolute deviation.
SIGMA_PER_MAD = 1.48
# Degrees of freedom of the Student's t distribution of range errors. Its heavy tails let go of echoes.
STUDENT_DEGREES = 4

# The prior's standard deviation of the range scale, measured over true. Radio ranges may read several per cent long.
SCALE_SIGMA = 0.06
# The prior's standard deviation of a beacon's height above the receiver, in metres: about that of a ceiling.
HEIGHT_SIGMA = 3.0

# The chi-square by which a beacon's mirror image across the trajectory must fit worse: three standard deviations.
MIRROR_CHI_SQUARE = 9.0
# A beacon whose position has a larger standard deviation, in metres, would do a localizer more harm than good.
MAX_POSITION_SIGMA = 1.0

# The unknowns of a fit are x, y, and these two. Unlike the height, its square has a gradient at zero.
SQUARED_HEIGHT = 2
SCALE = 3
LOWER_BOUNDS = (-np.inf, -np.inf, 0, 0.5)
# The first guess of the squared height in square metres, just clear of its bound.
FIRST_SQUARED_HEIGHT = 0.1
# The least squared distance from the trajectory's axis of the two first guesses, in square metres, to keep them apart.
MIN_FIRST_SQUARED_OFFSET = 1.0


class Beacon(NamedTuple):
    position: Floats
    """x and y on the map."""
    height: float
    """Metres above the receiver; 0 where the ranges do not show any."""
    sigma: float
    """Of the position, in metres."""
    range_sigma: float
    scale: float
    """A measured range over the true one."""
    scale_sigma: float

    def planar_distance(self, measured_range: float) -> float:
        """Return the distance on the floor plan that a measured range stands for."""
        return math.sqrt(max((measured_range / self.scale) ** 2 - self.height**2, 0))


def locate_beacons(heard: Mapping[str, Floats]) -> tuple[dict[str, Beacon], dict[str, str]]:
    """Return the beacons that can be located, and for each of the others the reason why not.

    `heard` has, for each beacon, rows of the receiver's x and y and the range.
    """
    thinned = {name: _thinned(rows) for name, rows in sorted(heard.items())}
    fits = {name: _locate(rows, 1.0, SCALE_SIGMA) for name, rows in thinned.items()}

    # All ranges have one scale, so each beacon is fitted again with what they say of it together.
    first_pass = [fit for fit in fits.values() if isinstance(fit, Beacon)]
    if first_pass:
        weights = np.array([beacon.scale_sigma**-2 for beacon in first_pass])
        scale = float(np.average([beacon.scale for beacon in first_pass], weights=weights))
        scale_sigma = weights.max() ** -0.5
        fits = {name: _locate(rows, scale, scale_sigma) for name, rows in thinned.items()}

    located = {}
    refused = {}
    for name, fit in fits.items():
        if isinstance(fit, str):
            refused[name] = fit
        elif fit.sigma > MAX_POSITION_SIGMA:
            refused[name] = f"placed no better than {fit.sigma:.1f} m"
        else:
            located[name] = fit
    return located, refused


def _thinned(rows: Floats) -> Floats:
    """Keep the first row of each RANGE_SPACING metres of driving."""
    _, first_rows = np.unique(distances_driven(rows) // RANGE_SPACING, return_index=True)
    return np.asarray(rows[first_rows])


def _locate(rows: Floats, scale: float, scale_sigma: float) -> Beacon | str:
    """Locate one beacon, given a prior on the range scale, or return the reason why it cannot be done."""
    if len(rows) < MIN_RANGES:
        return "heard from too few places"

    # The fit is made in the trajectory's principal axes: x along it, and y across.
    centre = rows[:, :2].mean(axis=0)
    _, _, axes = np.linalg.svd(rows[:, :2] - centre, full_matrices=False)
    receivers = (rows[:, :2] - centre) @ axes.T
    best, mirrored, range_sigma = _Multilateration(receivers, rows[:, 2], scale, scale_sigma).fit_both_sides()

    information = best.jac.T @ best.jac + 1e-9 * np.eye(4)  # kept invertible
    variances = np.linalg.inv(information).diagonal()
    sigma = math.sqrt(variances[:2].sum())
    extra_chi_square = 2 * (mirrored.cost - best.cost)
    is_ambiguous = math.dist(best.x[:2], mirrored.x[:2]) > sigma and extra_chi_square < MIRROR_CHI_SQUARE
    is_straight = receivers[:, 1].std() < range_sigma
    if is_ambiguous or is_straight:
        return "heard only along a line, so it may be on either side"

    shows_height = best.x[SQUARED_HEIGHT] > 2 * math.sqrt(variances[SQUARED_HEIGHT])
    return Beacon(
        position=centre + best.x[:2] @ axes,
        height=math.sqrt(best.x[SQUARED_HEIGHT]) if shows_height else 0.0,
        sigma=sigma,
        range_sigma=range_sigma,
        scale=float(best.x[SCALE]),
        scale_sigma=math.sqrt(variances[SCALE]),
    )


class _Multilateration:
    """Robust least squares for one beacon. The receiver's positions are spread along the x axis."""

    def __init__(self, receivers: Floats, ranges: Floats, scale: float, scale_sigma: float) -> None:
        self._receivers = receivers
        self._ranges = ranges
        self._scale = scale
        self._scale_sigma = scale_sigma
        self._range_weight = math.sqrt(min(MAX_INDEPENDENT_RANGES / len(ranges), 1))

    def fit_both_sides(self) -> tuple[OptimizeResult, OptimizeResult, float]:
        """Fit from each side of the x axis. Return the better fit, the worse one, and the range noise in metres.

        Ranges from a straight line fit a beacon and its mirror image alike.
        """
        states = self._first_guesses()
        for _ in range(2):  # the second round has the noise that the first fit leaves
            range_sigma = min(self._range_sigma(state) for state in states)
            best, mirrored = sorted((self._fit(state, range_sigma) for state in states), key=lambda fit: fit.cost)
            states = [best.x, mirrored.x]
        return best, mirrored, range_sigma

    def _first_guesses(self) -> list[Floats]:
        """Solve in closed form as if the trajectory were straight, which gives one state on each side of it."""
        # For a beacon at b and a receiver at (x, 0), range² - x² = |b|² - 2 b_x x: a line in x.
        x = self._receivers[:, 0]
        reduced = (self._ranges / self._scale) ** 2 - np.sum(self._receivers**2, axis=1)
        slope, _ = np.polyfit(x, reduced, 1)
        along = -slope / 2
        squared_distance = np.median(reduced + 2 * along * x)
        across = math.sqrt(max(squared_distance - along**2, MIN_FIRST_SQUARED_OFFSET))
        return [np.array([along, side * across, FIRST_SQUARED_HEIGHT, self._scale]) for side in (1, -1)]

    def _fit(self, state: Floats, range_sigma: float) -> OptimizeResult:
        bounds = (LOWER_BOUNDS, np.inf)
        return least_squares(self._residuals, state, bounds=bounds, ftol=1e-4, max_nfev=30, args=(range_sigma,))

    def _range_errors(self, state: Floats) -> Floats:
        """Return the predicted ranges less the measured ones."""
        squared_planar = np.sum((self._receivers - state[:2]) ** 2, axis=1)
        distances = np.sqrt(squared_planar + state[SQUARED_HEIGHT] + 1e-6)  # smooth even at the beacon
        return np.asarray(state[SCALE] * distances - self._ranges)

    def _range_sigma(self, state: Floats) -> float:
        median_error = float(np.median(np.abs(self._range_errors(state))))
        return max(SIGMA_PER_MAD * median_error, MIN_RANGE_SIGMA)

    def _residuals(self, state: Floats, range_sigma: float) -> Floats:
        """Return numbers whose squares sum to twice the negative log-posterior: the ranges', and then the priors'."""
        errors = self._range_errors(state) / range_sigma
        student = np.sign(errors) * np.sqrt((STUDENT_DEGREES + 1) * np.log1p(errors**2 / STUDENT_DEGREES))
        height_prior = state[SQUARED_HEIGHT] / HEIGHT_SIGMA**2
        scale_prior = (state[SCALE] - self._scale) / self._scale_sigma
        return np.append(self._range_weight * student, [height_prior, scale_prior])

"""Where the map lies on the globe, from satellite fixes along a known way."""

import cmath
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND, GnssFix
from wayfix.sensors.gnss.fixes import USUAL_UERE, MapProjection, sigma_of
from wayfix.site.geo import Geo

LASTS = 10.0  # s for which a receiver repeats its error
AGREES = 3.0  # sigmas
LEAST_SIGMA = 0.1  # m: the way is no better, whatever the receiver
HEADING_SIGMA = 0.05  # rad, beyond which the heading counts as unknown
TRIALS = 200


def locate_origin(fixes: Sequence[GnssFix], places: Floats, name: Path) -> Geo:
    """`places` are the antenna's on the map. Fixes that disagree with most, as echoes do, have no say."""
    if len(fixes) < 3:
        raise InputError(name, "it has hardly any GPS fixes", "Drive in the open.")
    middle = sorted(fixes, key=lambda fix: fix.latitude)[len(fixes) // 2]
    geo, way = Geo(latitude=middle.latitude, longitude=middle.longitude), places @ [1, 1j]
    sigmas = np.maximum([sigma_of(fix, USUAL_UERE) for fix in fixes], LEAST_SIGMA)
    for _ in range(2):  # north is a little different at the origin
        plane = MapProjection(Geo(latitude=geo.latitude, longitude=geo.longitude))
        told = np.nan_to_num([plane.to_map(fix.latitude, fix.longitude) for fix in fixes], posinf=1e8) @ [1, 1j]
        shift, turn, weights = _align(way, told, sigmas)
        latitude, longitude = plane.to_globe(shift.real, shift.imag)
        geo = Geo(latitude=round(latitude, 9), longitude=round(longitude, 9), heading=round(cmath.phase(turn), 6))
    if (share := np.mean(weights > 0)) < 0.5:
        raise InputError(name, f"only {share:.0%} of the GPS fixes agree with the drive", "Drive in the open.")
    independent = min((1 + np.ptp([fix.stamp for fix in fixes]) / SECOND / LASTS) / len(fixes), 1)
    information = independent * weights @ np.abs(way - np.average(way, weights=weights)) ** 2
    if information < HEADING_SIGMA**-2:
        cause = f"GPS covers {math.hypot(*np.ptp(places[weights > 0], axis=0)):.0f} m, too little to give a heading"
        raise InputError(name, cause, "Drive farther in the open.")
    return geo


def _align(way: Floats, told: Floats, sigmas: Floats) -> tuple[complex, complex, Floats]:
    """RANSAC on points as complex numbers: the shift and turn that take the way to the fixes, and their weights."""

    def misses(shift: complex, turn: complex) -> Floats:
        return np.minimum(np.abs(shift + turn * way - told) / sigmas, AGREES)

    def fitted(weights: Floats) -> tuple[complex, complex]:
        ours, theirs = np.average(way, weights=weights), np.average(told, weights=weights)
        turn = cmath.rect(1, np.angle(np.vdot(way - ours, weights * (told - theirs))))
        return complex(theirs - turn * ours), turn

    pairs = np.random.default_rng(0).integers(len(way), size=(TRIALS, 2))
    trials = (fitted(np.bincount(pair, minlength=len(way)).astype(float)) for pair in pairs)
    best = min(trials, key=lambda trial: float(np.sum(misses(*trial) ** 2)))
    for _ in range(5):
        if (weights := (misses(*best) < AGREES) / sigmas**2).any():
            best = fitted(weights)
    return *best, weights

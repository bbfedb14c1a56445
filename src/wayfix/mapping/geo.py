"""Georeferencing: where the map lies on the globe, from satellite fixes along a known trajectory.

Points of the plane are complex numbers here, x + iy, so that a rotation is a product.
"""

import cmath
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND, GnssFix
from wayfix.sensors.gnss.fixes import USUAL_UERE, MapProjection, sigma_of
from wayfix.site.geo import Geo

# Seconds for which a receiver repeats its error. Fixes that are closer in time are not independent.
FIX_CORRELATION_TIME = 10.0
# The least error of a fix that is believed, in metres. Whatever the receiver, the trajectory is no better.
MIN_FIX_SIGMA = 0.1
# Two fixes give a position and a heading, and a third checks them.
MIN_FIXES = 3
# Standard deviations within which a fix agrees with the trajectory.
INLIER_SIGMAS = 3.0
# The share of fixes that must agree. With fewer, the echoes may have won.
MIN_INLIER_SHARE = 0.5
# The largest standard deviation of the heading that is accepted, in radians. It is 1 m at 20 m from the centre.
MAX_HEADING_SIGMA = 0.05
# Pairs of fixes that RANSAC tries. With half of them inliers, about 50 pairs are good.
RANSAC_TRIALS = 200
# How often the best pair's transform is fitted again to its inliers.
REFINEMENTS = 5
# Metres away at which a fix is put that cannot be projected, as on the far side of the globe.
FAR_AWAY = 1e8


class _Rigid(NamedTuple):
    """A rigid motion of the plane: a point p goes to `shift + rotation * p`."""

    shift: complex
    rotation: complex


def fix_sigma(fix: GnssFix) -> float:
    """Return the standard deviation of a fix against the trajectory, in metres."""
    return max(sigma_of(fix, USUAL_UERE), MIN_FIX_SIGMA)


def locate_origin(fixes: Sequence[GnssFix], places: Floats, name: Path) -> Geo:
    """Return the latitude, longitude and heading of the map's origin. Fixes that disagree with most are ignored.

    `places` has the antenna's x and y on the map at each fix. `name` is the file that an error speaks of.
    """
    if len(fixes) < MIN_FIXES:
        raise InputError(name, "it has hardly any GPS fixes", "Drive in the open.")
    on_map = places @ [1, 1j]
    sigmas = np.array([fix_sigma(fix) for fix in fixes])
    median_fix = sorted(fixes, key=lambda fix: fix.latitude)[len(fixes) // 2]
    origin = Geo(latitude=median_fix.latitude, longitude=median_fix.longitude)
    for _ in range(2):  # the second round measures the heading from north at the origin itself
        east_north = MapProjection(Geo(latitude=origin.latitude, longitude=origin.longitude))
        projected = [east_north.to_map(fix.latitude, fix.longitude) for fix in fixes]
        on_globe = np.nan_to_num(projected, posinf=FAR_AWAY) @ [1, 1j]
        transform, weights = _align(on_map, on_globe, sigmas)
        latitude, longitude = east_north.to_globe(transform.shift.real, transform.shift.imag)
        heading = cmath.phase(transform.rotation)
        origin = Geo(latitude=round(latitude, 9), longitude=round(longitude, 9), heading=round(heading, 6))

    is_inlier = weights > 0
    inlier_share = np.mean(is_inlier)
    if inlier_share < MIN_INLIER_SHARE:
        raise InputError(name, f"only {inlier_share:.0%} of the GPS fixes agree with the drive", "Drive in the open.")
    if _heading_information(fixes, on_map, weights) < MAX_HEADING_SIGMA**-2:
        extent = math.hypot(*np.ptp(places[is_inlier], axis=0))
        raise InputError(name, f"GPS covers {extent:.0f} m, too little to give a heading", "Drive farther in the open.")
    return origin


def _heading_information(fixes: Sequence[GnssFix], on_map: Floats, weights: Floats) -> float:
    """Return the inverse variance of the heading. Each fix adds to it by its squared distance from the centre."""
    seconds = np.ptp([fix.stamp for fix in fixes]) / SECOND
    independent_share = min((1 + seconds / FIX_CORRELATION_TIME) / len(fixes), 1)
    levers = np.abs(on_map - np.average(on_map, weights=weights))
    return float(independent_share * weights @ levers**2)


def _align(on_map: Floats, on_globe: Floats, sigmas: Floats) -> tuple[_Rigid, Floats]:
    """Find by RANSAC the transform that takes the trajectory to the fixes.

    Return it with each fix's weight: its inverse variance, or 0 for an outlier.
    """

    def truncated_errors(transform: _Rigid) -> Floats:
        distances = np.abs(transform.shift + transform.rotation * on_map - on_globe)
        return np.minimum(distances / sigmas, INLIER_SIGMAS)

    pairs = np.random.default_rng(0).integers(len(on_map), size=(RANSAC_TRIALS, 2))
    trials = (_fit_rigid(on_map, on_globe, np.bincount(pair, minlength=len(on_map)).astype(float)) for pair in pairs)
    best = min(trials, key=lambda trial: float(np.sum(truncated_errors(trial) ** 2)))
    for _ in range(REFINEMENTS):
        weights = (truncated_errors(best) < INLIER_SIGMAS) / sigmas**2
        if weights.any():
            best = _fit_rigid(on_map, on_globe, weights)
    return best, weights


def _fit_rigid(source: Floats, target: Floats, weights: Floats) -> _Rigid:
    """Return the transform that takes some points to others with the least weighted squared error."""
    source_centre = np.average(source, weights=weights)
    target_centre = np.average(target, weights=weights)
    correlation = np.vdot(source - source_centre, weights * (target - target_centre))
    rotation = cmath.rect(1, np.angle(correlation))
    return _Rigid(complex(target_centre - rotation * source_centre), rotation)

"""A fix as evidence on the map."""

import cmath
import math

import numpy as np

from wayfix.core.evidence import Evidence
from wayfix.core.messages import GnssFix
from wayfix.site.geo import Geo

USUAL_UERE = 1.5  # m of range error, which the HDOP multiplies
USUAL_HDOP = 2.0  # assumed of a fix that states none
FARTHEST = 200_000.0  # m from the origin
LEAST_SIGMA = 0.01  # m


def sigma_of(fix: GnssFix, uere: float) -> float:
    return fix.sigma if fix.sigma > 0 else (fix.hdop if fix.hdop > 0 else USUAL_HDOP) * uere


class MapProjection:
    """Transverse Mercator about the origin, which is true to a centimetre within 10 km."""

    def __init__(self, geo: Geo) -> None:
        from pyproj import Proj  # slow to import

        self._plane = Proj(proj="tmerc", lat_0=geo.latitude, lon_0=geo.longitude, k=1, ellps="WGS84")
        self._turn = cmath.rect(1, geo.heading)

    def to_map(self, latitude: float, longitude: float) -> tuple[float, float]:
        place = complex(*self._plane(longitude, latitude)) / self._turn
        return place.real, place.imag

    def to_globe(self, x: float, y: float) -> tuple[float, float]:
        """Latitude and longitude."""
        place = complex(x, y) * self._turn
        longitude, latitude = self._plane(place.real, place.imag, inverse=True)
        return float(latitude), float(longitude)

    def evidence(self, fix: GnssFix, uere: float) -> Evidence:
        """Flat for a fix that is nowhere near the site."""
        x, y = self.to_map(fix.latitude, fix.longitude)
        sigma = sigma_of(fix, uere)
        if not math.hypot(x, y) + sigma < FARTHEST:
            return Evidence()
        if len(fix.covariance) != 4 or not np.isfinite(fix.covariance).all():
            return Evidence.position(x, y, max(sigma, LEAST_SIGMA))
        variances, axes = np.linalg.eigh(fix.covariance.reshape(2, 2))
        axes = np.array([[self._turn.real, self._turn.imag], [-self._turn.imag, self._turn.real]]) @ axes
        return Evidence.gaussian((x, y, 0.0), np.pad(axes / np.maximum(variances, LEAST_SIGMA**2) @ axes.T, (0, 1)))

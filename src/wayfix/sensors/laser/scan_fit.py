"""How well one scan fits the map at a pose, and the status that `mcl` draws from a run of such fits."""

import math
from dataclasses import dataclass

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bytes, Floats, kernel
from wayfix.core.causes import Cause
from wayfix.core.messages import Beams, Status
from wayfix.sensors.laser.beams import spaced
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.ray_casting import RAY_COLUMNS, SHORT, classify_rays, set_ray

COUNTED_SPACING = 0.12  # m between the beam ends that are counted, so that each thing counts by its size
MAX_COUNTED = 100  # beam ends

# These pad the denominator of the conflict, so that a few glimpses through a crowd prove little.
CONFLICT_PRIOR_BEAMS = 5
CONFLICT_SHORT_WEIGHT = 0.2  # of each short beam

USUAL_CONFLICT = 0.2  # Open doors, glass and moved furniture let this share of beams through even at the true pose.
INDEPENDENT_AFTER = 0.2  # s. Scans that are closer in time repeat each other, and count for less.
SMOOTHING = 0.3  # the gain of the running averages, for an independent scan

# Limits on the cumulative conflict, which lies between 0 and 1.
DEGRADED_ABOVE = 0.05  # Any lasting excess is a warning.
LOST_ABOVE = 0.6  # One scan that is all conflict reaches this, or several that are half.
FOUND_BELOW = 0.2  # It is lower, so that the status does not flicker.

# The pose is also degraded if too little of the map is in view.
MIN_MAPPED_SHARE = 0.5
MAX_BLOCKED_SHARE = 0.45
MIN_MAPPED_ENDS = 15  # or about 2 m of wall

# Errors that the particles do not know of.
UNMAPPED_SIGMA = 0.06  # m, if no beam is mapped
LOST_SIGMA = 2.0  # m, at the highest cumulative conflict
MAP_HEADING_SIGMA = 0.01  # rad by which a map's walls may be turned


@dataclass(frozen=True)
class ScanFit:
    """The counts of evenly spaced beam ends in each class."""

    mapped: int = 0
    short: int = 0
    piercing: int = 0
    blocked_share: float = 0.0
    """The share of all beams, spaced or not, that fall short."""

    @property
    def mapped_share(self) -> float:
        return self.mapped / max(self.mapped + self.short + self.piercing, 1)

    @property
    def conflict(self) -> float:
        """The piercing share of the beams that reach a wall, played down when they are few among many."""
        return self.piercing / (self.mapped + self.piercing + CONFLICT_PRIOR_BEAMS + CONFLICT_SHORT_WEIGHT * self.short)


def fit_scan(walls: Walls, pose: Floats, beams: Beams) -> ScanFit:
    """Count how a scan's beams meet the map, from a base at `pose`."""
    chosen = spaced(beams.ends, COUNTED_SPACING, MAX_COUNTED)
    classes = classify(walls, pose, beams.origin, beams.ends[chosen])
    mapped, short, piercing = np.bincount(classes, minlength=3).tolist()
    beams_per_end = np.diff(chosen, append=len(beams.ends))
    blocked = int(beams_per_end[classes == SHORT].sum())
    return ScanFit(mapped, short, piercing, blocked / max(len(beams.ends), 1))


def classify(walls: Walls, pose: Floats, origin: Floats, ends: Floats) -> Bytes:
    """Return MAPPED, SHORT or PIERCING for each beam, from a base at `pose`."""
    return _classify(walls.distance, walls.resolution, pose, origin, ends)


@kernel
def _classify(distance: Bytes, resolution: float, pose: Floats, origin: Floats, ends: Floats) -> Bytes:
    cos = math.cos(pose[2])
    sin = math.sin(pose[2])
    laser_x = pose[0] + cos * origin[0] - sin * origin[1]
    laser_y = pose[1] + sin * origin[0] + cos * origin[1]
    rays = np.empty((len(ends), RAY_COLUMNS))
    for i in range(len(ends)):
        forward = ends[i, 0]
        left = ends[i, 1]
        x = pose[0] + cos * forward - sin * left
        y = pose[1] + sin * forward + cos * left
        set_ray(rays, i, laser_x, laser_y, x - laser_x, y - laser_y)
    return classify_rays(distance, resolution, rays)


class FitMonitor:
    """Decides from successive scans whether a pose is lost, by a cumulative sum (CUSUM) test on their conflict."""

    def __init__(self) -> None:
        self.cumulative_conflict = 0.0  # beyond what a true pose shows
        self.mapped_share = 1.0  # a running average
        self.blocked_share = 0.0  # likewise
        self.lost = False
        self._last: ScanFit | None = None

    def add(self, fit: ScanFit, seconds: float) -> None:
        """Take the fit of a scan that came `seconds` after the last."""
        if self._last is None:  # A start pose is believed no further than its first scan bears it out.
            self.mapped_share = fit.mapped_share
        self._last = fit

        weight = min(seconds / INDEPENDENT_AFTER, 1.0)
        excess = weight * (fit.conflict - USUAL_CONFLICT)
        self.cumulative_conflict = min(max(self.cumulative_conflict + excess, 0.0), 1.0)
        self.mapped_share += SMOOTHING * weight * (fit.mapped_share - self.mapped_share)
        self.blocked_share += SMOOTHING * weight * (fit.blocked_share - self.blocked_share)
        self.lost = self.cumulative_conflict > (FOUND_BELOW if self.lost else LOST_ABOVE)

    def status(self) -> Status:
        if self.lost:
            return Status.LOST
        return Status.DEGRADED if self.cause() else Status.TRACKING

    def cause(self) -> Cause | None:
        """Return why the scans do not bear the pose out, or None if they do."""
        if self.cumulative_conflict > DEGRADED_ABOVE:
            return Cause.CONTRADICTED
        if self.blocked_share > MAX_BLOCKED_SHARE:
            return Cause.BLOCKED
        if self.mapped_share < MIN_MAPPED_SHARE or (self._last and self._last.mapped < MIN_MAPPED_ENDS):
            return Cause.OFF_THE_MAP
        return None

    def covariance(self, resolution: float) -> Floats:
        """Return the covariance to add to the particles': for the map's own error, and for a pose that may be wrong."""
        cell_variance = (0.5 * resolution) ** 2
        unmapped_variance = (UNMAPPED_SIGMA * (1 - self.mapped_share)) ** 2
        lost_variance = (LOST_SIGMA * self.cumulative_conflict**2) ** 2
        position = cell_variance + unmapped_variance + lost_variance
        return se2.diagonal(position, position, MAP_HEADING_SIGMA**2 + self.cumulative_conflict**4)

"""Readings as evidence, corrected by the sensor's learned scales, with none of the pose's history."""

import math
from collections.abc import Sequence

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence, linear_fit
from wayfix.core.reliability import MAX_HEADING_VARIANCE
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.sensors.landmarks import models
from wayfix.sensors.landmarks.models import Measurement

ERROR_DURATION = 2.0  # s for which the same points are read from about the same place
DIFFERENCE_STEP = 1e-4  # metres and radians, for derivatives
MAX_LOG_RATIO = 3.0  # A signal's strength moves its ring by a factor of 20 at most.


def evidence_of(
    measurements: Sequence[Measurement], particles: ParticleFilter, pose: Floats, covariance: Floats
) -> Evidence | None:
    """Return a Gaussian of all the sightings if the heading is known, and else a ring about the first point."""
    if not measurements or isinstance(measurements[0], models.Bearing):
        return None
    first = measurements[0]
    lever = (*first.sensor[:2], 0.0)
    if isinstance(first, models.Presence):
        return Evidence.position(*first.point[:2], first.value).of(lever, ERROR_DURATION)

    # One particle at the pose, and one a small step along each axis.
    probe = ParticleFilter(pose + np.vstack([np.zeros(3), DIFFERENCE_STEP * np.eye(3)]), particles.rng)
    probe.biases = np.tile(particles.weights @ particles.biases, (4, 1))
    probed = np.array([measurement.misses(probe) for measurement in measurements])
    misses = probed[:, 0]
    slopes = (probed[:, 1:] - probed[:, :1]) / DIFFERENCE_STEP

    if isinstance(first, models.SightRange) and covariance[2, 2] < MAX_HEADING_VARIANCE:
        weights = np.diag([measurement.sigma() ** -2 for measurement in measurements])
        return linear_fit(pose, misses, slopes, weights).of(lasts=ERROR_DURATION)
    distance = float(first.flat_distances(probe)[0])
    return _ring(first, distance, misses[0], max(math.hypot(*slopes[0, :2]), 1e-3)).of(lever, ERROR_DURATION)


def _ring(measurement: Measurement, distance: float, miss: float, slope: float) -> Evidence:
    """Return the ring of a measurement that misses by so much at a distance, and changes by `slope` for each metre."""
    if isinstance(measurement, models.Strength):  # It falls with the logarithm of the distance.
        log_slope = slope * max(distance, models.MIN_RADIO_DISTANCE)
        radius = distance * math.exp(min(max(-miss / log_slope, -MAX_LOG_RATIO), MAX_LOG_RATIO))
        sigma = measurement.sigma() * max(radius, distance) / log_slope
    else:
        radius = max(distance + miss / slope, 0.0)
        sigma = measurement.sigma() / slope
    return Evidence.ring(*measurement.point[:2], radius, sigma)

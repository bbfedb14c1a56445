"""Readings as evidence, corrected by the sensor's learned scale and gain, with none of the pose's history."""

import math
from collections.abc import Sequence

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence, linear_fit
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.sensors.landmarks import models
from wayfix.sensors.landmarks.models import Measurement

NUDGE = 1e-4  # metres and radians, for derivatives


def evidence_of(
    said: Sequence[tuple[Measurement, float]], particles: ParticleFilter, pose: Floats, covariance: Floats
) -> Evidence | None:
    """Each measurement comes with the share of it that is new."""
    if not (said := [(measurement, novelty) for measurement, novelty in said if novelty > 0]):
        return None
    probe = ParticleFilter(pose + np.vstack([np.zeros(3), NUDGE * np.eye(3)]), particles.rng)
    probe.biases = np.tile(particles.weights @ particles.biases, (4, 1))
    first, novelty = said[0]
    if isinstance(first, models.Presence):
        return Evidence.position(*first.point[:2], first.value / math.sqrt(novelty)).of((*first.sensor[:2], 0.0))
    errors = np.array([measurement.errors(probe) for measurement, _ in said])
    slopes = (errors[:, 1:] - errors[:, :1]) / NUDGE
    weights = np.array([novelty / measurement.sigma() ** 2 for measurement, novelty in said])
    if isinstance(first, models.SightRange) and covariance[2, 2] < 0.1:
        return linear_fit(pose, errors[:, 0], slopes, np.diag(weights))
    if isinstance(first, models.Bearing):
        return None
    distance, slope = float(first.flat_distances(probe)[0]), max(math.hypot(*slopes[0, :2]), 1e-3)
    if isinstance(first, models.Strength):  # which falls with the logarithm of the distance
        radius = distance * math.exp(min(max(-errors[0, 0] / (slope * max(distance, 0.5)), -3.0), 3.0))
        sigma = max(radius, distance) / (slope * max(distance, 0.5))
    else:
        radius, sigma = max(distance + errors[0, 0] / slope, 0.0), 1 / slope
    return Evidence.ring(*first.point[:2], radius, sigma / math.sqrt(weights[0])).of((*first.sensor[:2], 0.0))

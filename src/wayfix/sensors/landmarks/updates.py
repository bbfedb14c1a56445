"""The two ways in which a reading updates the particles: by moving them, or by weighing them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.reliability import expected_error
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.sensors.landmarks import models
from wayfix.sensors.landmarks.models import Measurement

MAX_LINEAR_HEADING_VARIANCE = 0.15  # rad^2. With more, the cloud bends into an arc as the robot drives.
MAX_LINEAR_RADIO_ERROR = 5.0  # m. Over a wider cloud a signal's strength is far from linear, vague as it is.
MAX_STAGES = 6  # A sharp reading is weighed in stages.
SURVIVORS = 0.15  # the share of the cloud that each stage leaves
MIN_EFFECTIVE_SHARE = 0.5  # below which the particles are resampled
BLUR = 0.3  # of the cloud's own spread, added at each resampling

# A signal's strength hardly pulls on a particle that has strayed far, and in the end such particles alone set the gain.
# So now and then the cloud is made nearly Gaussian again.
REDRAW_CHANCE = 0.02  # at each reading
REDRAW_BLUR = 0.7

WhenRead = Callable[[ParticleFilter], ParticleFilter]
"""Gives the particles as they were when the reading was taken."""


def is_linear(measurement: Measurement, pose: Floats, covariance: Floats, *, is_driven: bool) -> bool:
    """Return whether a measurement is about linear across the cloud."""
    if isinstance(measurement, models.Presence):
        return False
    needs_heading = is_driven or isinstance(measurement, models.SightRange)
    if needs_heading and covariance[2, 2] > MAX_LINEAR_HEADING_VARIANCE:
        return False
    if isinstance(measurement, models.Strength):
        return expected_error(covariance) < MAX_LINEAR_RADIO_ERROR
    # Across the cloud, a circle about the point must leave its tangent by less than a sigma.
    distance = math.dist(pose[:2], measurement.point[:2])
    return expected_error(covariance) ** 2 < 2 * distance * measurement.sigma()


def nudge(particles: ParticleFilter, reading: Sequence[Measurement], when_read: WhenRead, *, fitted: bool) -> None:
    """Move the particles by an ensemble Kalman update. Unlike resampling, it keeps all that they have learned."""
    if particles.effective_share() < 0.999:
        _resample(particles)
    if isinstance(reading[0], models.Strength) and particles.rng.random() < REDRAW_CHANCE:
        particles.blur(REDRAW_BLUR)
    for measurement in reading:
        errors = measurement.errors(when_read(particles))
        variance = measurement.fresh_sigma() ** 2
        square = errors.mean() ** 2 / (errors.var() + variance)
        if fitted or square < models.OUTLIER**2:
            particles.nudge(errors, variance / models.weight_of(square))


def weigh(particles: ParticleFilter, reading: Sequence[Measurement], when_read: WhenRead) -> None:
    """Weigh the particles by the likelihood. Where few would survive, do so in stages, and resample in between."""
    power_left = 1.0
    for _ in range(MAX_STAGES):
        then = when_read(particles)
        log_likelihoods = np.asarray(sum(measurement.log_likelihoods(then) for measurement in reading))
        power = particles.bearable(log_likelihoods, power_left, SURVIVORS)
        particles.reweight(power * log_likelihoods)
        power_left -= power
        if power_left <= 0:
            break
        _resample(particles)
    if particles.effective_share() < MIN_EFFECTIVE_SHARE:
        _resample(particles)


def learn_noise(reading: Sequence[Measurement], particles: ParticleFilter) -> None:
    """Let each measurement's noise learn from its innovation. Call it before the update."""
    for measurement in reading:
        if measurement.column is None:
            continue
        errors = measurement.errors(particles)
        innovation = particles.weights @ errors
        own_variance = measurement.fresh_sigma() ** 2
        variance = particles.weights @ (errors - innovation) ** 2 + own_variance
        lasting_square = particles.weights @ particles.biases[:, measurement.column] ** 2
        measurement.noise.learn(innovation**2 / variance, own_variance / variance, lasting_square)


def _resample(particles: ParticleFilter) -> None:
    particles.resample()
    particles.blur(BLUR)

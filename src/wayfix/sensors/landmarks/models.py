"""What each kind of reading says of each particle.

A reading's error has two parts. One is new in each reading, and follows Student's t. The other lasts, and is a column
of the particles' state. The widths of both are learned.
"""

import math
from dataclasses import dataclass

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.sensors.landmarks.biases import Bias
from wayfix.site.points import Point

TAILS = 4.0  # degrees of freedom
OUTLIER = 6.0  # sigmas, beyond which a reading says nothing more
FLOOR = -(TAILS + 1) / 2 * math.log1p(OUTLIER**2 / TAILS)  # the log likelihood of an outlier

FIRST_LESSON = 5  # The prior counts as this many readings.
MIN_LEARNING_RATE = 0.01  # A width follows the last hundred readings.
# The bounds of the lasting error's width, in that of the new one. It shows only faintly in the readings.
MIN_LASTING_RATIO = 0.5
MAX_LASTING_RATIO = 4.0

FIELD_EDGE = 0.05  # of its radius: how sharply a field ends
GAIN_SIGMA = 2.0  # dB by which one beacon is louder than the rest
MIN_RADIO_DISTANCE = 0.5  # m. Nearer than this, a signal gets no stronger.
MAX_RADIO_DECADES = 1.7  # A signal is taken to come from at most 50 m away.


@dataclass
class Noise:
    """The widths of one kind of reading's errors."""

    sigma: float
    """Of the part that is new in each reading. It stays between `least` and `most`."""
    least: float
    most: float
    lessons: int = 0
    ratio: float = 1.0
    """The width of the part that lasts, over `sigma`."""

    @property
    def lasting(self) -> float:
        return self.ratio * self.sigma

    def learn(self, square: float, share: float = 1.0, lasting_square: float = 1.0) -> None:
        """Take one step up the likelihood's gradient.

        `square` is a squared innovation over its variance, of which `sigma` makes up `share`. `lasting_square` is the
        particles' mean square of the lasting error, in its own sigmas.
        """
        self.lessons += 1
        rate = max(1 / (self.lessons + FIRST_LESSON), MIN_LEARNING_RATE)
        self.sigma *= math.sqrt(1 + rate * share * (weight_of(square) * square - 1))
        self.sigma = min(max(self.sigma, self.least), self.most)
        self.ratio *= math.sqrt(1 + MIN_LEARNING_RATE * (weight_of(lasting_square) * lasting_square - 1))
        self.ratio = min(max(self.ratio, MIN_LASTING_RATIO), MAX_LASTING_RATIO)


def weight_of(square: float) -> float:
    """Return the weight that Student's t gives an error of so many squared sigmas, against a Gaussian's."""
    return (TAILS + 1) / (TAILS + square)


def log_likelihoods_of(squares: Floats) -> Floats:
    """Return Student's log likelihood of errors of so many squared sigmas, against no error."""
    return np.maximum(-(TAILS + 1) / 2 * np.log1p(squares / TAILS), FLOOR)


@dataclass(frozen=True)
class Measurement:
    """One value, and the point that it was measured to."""

    name: str
    point: Point
    value: float
    noise: Noise
    sensor: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Its x, y and z on the base. z may be NaN."""
    column: int | None = None
    """Of its lasting error, if the particles have one."""

    def misses(self, particles: ParticleFilter) -> Floats:
        """Return the value less what each particle expects of a perfect reading."""
        raise NotImplementedError

    def errors(self, particles: ParticleFilter) -> Floats:
        """Return what is left of the misses once each particle's lasting error is taken off."""
        misses = self.misses(particles)
        return misses if self.column is None else misses - self.lasting_sigma() * particles.biases[:, self.column]

    def fresh_sigma(self) -> float:
        """Return the width of `errors` at the true state."""
        return self.sigma() if self.column is None else self.noise.sigma

    def lasting_sigma(self) -> float:
        return math.hypot(self.noise.lasting, self.point.sigma)

    def sigma(self) -> float:
        """Return the width of `misses` at the true state."""
        return math.hypot(self.noise.sigma, self.lasting_sigma())

    def log_likelihoods(self, particles: ParticleFilter) -> Floats:
        return log_likelihoods_of((self.errors(particles) / self.fresh_sigma()) ** 2)

    def flat_distances(self, particles: ParticleFilter) -> Floats:
        """Return how far the point is from the sensor on the floor plan."""
        x, y, yaw = particles.poses.T
        if self.sensor[0] or self.sensor[1]:
            arm = complex(*self.sensor[:2]) * np.exp(1j * yaw)
            x = x + arm.real
            y = y + arm.imag
        return np.asarray(np.sqrt((x - self.point.x) ** 2 + (y - self.point.y) ** 2))

    def rises(self, particles: ParticleFilter) -> Floats | float:
        """Return how far the point is above the sensor."""
        if math.isnan(self.point.z):
            return 0.0
        return self.point.z - (particles.biases[:, Bias.HEIGHT] if math.isnan(self.sensor[2]) else self.sensor[2])

    def distances(self, particles: ParticleFilter) -> Floats:
        return np.asarray(np.sqrt(self.flat_distances(particles) ** 2 + self.rises(particles) ** 2))

    def scatter(self, particles: ParticleFilter) -> None:
        """Put the particles anywhere that this reading allows."""
        count = len(particles)
        arms = self.radii(particles) * np.exp(1j * particles.rng.uniform(0, math.tau, count))
        particles.poses[:, 0] = self.point.x + arms.real
        particles.poses[:, 1] = self.point.y + arms.imag
        particles.poses[:, 2] = particles.rng.uniform(-math.pi, math.pi, count)

    def radii(self, particles: ParticleFilter) -> Floats:
        """Draw for each particle a distance from the point that this reading allows."""
        raise NotImplementedError

    def _drawn(self, particles: ParticleFilter) -> Floats:
        return self.value + self.sigma() * particles.rng.standard_normal(len(particles))


class Range(Measurement):
    def misses(self, particles: ParticleFilter) -> Floats:
        return self.value - self.distances(particles) * (1 + particles.biases[:, Bias.RANGE_SCALE])

    def radii(self, particles: ParticleFilter) -> Floats:
        slant = self._drawn(particles) / (1 + particles.biases[:, Bias.RANGE_SCALE])
        return np.asarray(np.sqrt(np.maximum(slant**2 - self.rises(particles) ** 2, 0)))


@dataclass(frozen=True)
class Strength(Measurement):
    gain: int | None = None
    """The column of the beacon's gain, if the particles have one."""

    def misses(self, particles: ParticleFilter) -> Floats:
        decades = np.log10(np.maximum(self.distances(particles), MIN_RADIO_DISTANCE))
        expected = particles.biases[:, Bias.POWER] - 10 * particles.biases[:, Bias.PATH_LOSS] * decades
        if self.gain is not None:
            expected += GAIN_SIGMA * particles.biases[:, self.gain]
        return np.asarray(self.value - expected)

    def lasting_sigma(self) -> float:
        return self.noise.lasting

    def radii(self, particles: ParticleFilter) -> Floats:
        loss = particles.biases[:, Bias.POWER] - self._drawn(particles)
        decades = loss / (10 * np.maximum(particles.biases[:, Bias.PATH_LOSS], 1))
        return np.asarray(10 ** np.minimum(decades, MAX_RADIO_DECADES))


class Presence(Measurement):
    """The receiver is in a beacon's field. The value is the field's radius."""

    def misses(self, particles: ParticleFilter) -> Floats:
        return np.maximum(self.flat_distances(particles) - self.value, 0)

    def sigma(self) -> float:
        return math.hypot(FIELD_EDGE * self.value, self.point.sigma)

    def radii(self, particles: ParticleFilter) -> Floats:
        return self.value * np.sqrt(particles.rng.random(len(particles)))


@dataclass(frozen=True)
class SightRange(Measurement):
    bearing: float = 0.0

    def misses(self, particles: ParticleFilter) -> Floats:
        shortening = particles.biases[:, Bias.SIGHT_DEPTH] * (1 - math.cos(min(abs(self.bearing), 1.0)))
        scale = 1 + particles.biases[:, Bias.SIGHT_SCALE] - shortening
        return self.value - self.flat_distances(particles) * scale - particles.biases[:, Bias.SIGHT_OFFSET]

    def radii(self, particles: ParticleFilter) -> Floats:
        drawn = self._drawn(particles) - particles.biases[:, Bias.SIGHT_OFFSET]
        return drawn / (1 + particles.biases[:, Bias.SIGHT_SCALE])


@dataclass(frozen=True)
class Bearing(Measurement):
    distance: float = 1.0

    def misses(self, particles: ParticleFilter) -> Floats:
        x, y, yaw = particles.poses.T
        return se2.wrap(np.asarray(self.value + yaw - np.arctan2(self.point.y - y, self.point.x - x)))

    def lasting_sigma(self) -> float:
        return math.hypot(self.noise.lasting, self.point.sigma / max(self.distance, 0.1))

    def scatter(self, particles: ParticleFilter) -> None:
        """Turn the particles to any heading that this reading allows."""
        particles.poses[:, 2] += self._drawn(particles) - self.value - self.misses(particles)

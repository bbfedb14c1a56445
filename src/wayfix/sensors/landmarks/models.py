"""What each kind of reading says of each particle. Errors follow Student's t, whose width is learned."""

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
FLOOR = -(TAILS + 1) / 2 * math.log1p(OUTLIER**2 / TAILS)
FIELD_EDGE = 0.05  # of its radius: how sharply a field ends


@dataclass
class Noise:
    sigma: float
    least: float
    most: float
    lessons: int = 0

    def learn(self, square: float) -> None:
        """One step of expectation and maximisation, from the particles' mean squared error in sigmas."""
        ratio = square * (TAILS + 1) / (TAILS + square)
        self.lessons += 1
        self.sigma *= math.sqrt(1 + (ratio - 1) * max(1 / (self.lessons + 5), 0.01))
        self.sigma = min(max(self.sigma, self.least), self.most)


@dataclass(frozen=True)
class Measurement:
    """One value, and the point that it was measured to. `sensor` is (x, y, z) on the base; z may be NaN."""

    name: str
    point: Point
    value: float
    noise: Noise
    sensor: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def errors(self, particles: ParticleFilter) -> Floats:
        raise NotImplementedError

    def sigma(self) -> float:
        return math.hypot(self.noise.sigma, self.point.sigma)

    def log_likelihoods(self, particles: ParticleFilter) -> Floats:
        squares = (self.errors(particles) / self.sigma()) ** 2
        return np.maximum(-(TAILS + 1) / 2 * np.log1p(squares / TAILS), FLOOR)

    def flat_distances(self, particles: ParticleFilter) -> Floats:
        x, y, yaw = particles.poses.T
        if self.sensor[0] or self.sensor[1]:
            arm = complex(*self.sensor[:2]) * np.exp(1j * yaw)
            x, y = x + arm.real, y + arm.imag
        return np.asarray(np.sqrt((x - self.point.x) ** 2 + (y - self.point.y) ** 2))

    def rises(self, particles: ParticleFilter) -> Floats | float:
        """Of the point above the sensor."""
        if math.isnan(self.point.z):
            return 0.0
        return self.point.z - (particles.biases[:, Bias.HEIGHT] if math.isnan(self.sensor[2]) else self.sensor[2])

    def distances(self, particles: ParticleFilter) -> Floats:
        return np.asarray(np.sqrt(self.flat_distances(particles) ** 2 + self.rises(particles) ** 2))

    def scatter(self, particles: ParticleFilter) -> None:
        """Put the particles anywhere that this allows."""
        count, rng = len(particles), particles.rng
        arms = self.radii(particles) * np.exp(1j * rng.uniform(0, math.tau, count))
        particles.poses[:] = np.column_stack([arms.real, arms.imag, rng.uniform(-math.pi, math.pi, count)])
        particles.poses[:, :2] += self.point[:2]

    def radii(self, particles: ParticleFilter) -> Floats:
        raise NotImplementedError

    def _drawn(self, particles: ParticleFilter) -> Floats:
        return self.value + self.sigma() * particles.rng.standard_normal(len(particles))


class Range(Measurement):
    def errors(self, particles: ParticleFilter) -> Floats:
        return self.value - self.distances(particles) * (1 + particles.biases[:, Bias.RANGE_SCALE])

    def radii(self, particles: ParticleFilter) -> Floats:
        slant = self._drawn(particles) / (1 + particles.biases[:, Bias.RANGE_SCALE])
        return np.asarray(np.sqrt(np.maximum(slant**2 - self.rises(particles) ** 2, 0)))


@dataclass(frozen=True)
class Strength(Measurement):
    gain: int = 0  # its column of the biases

    def errors(self, particles: ParticleFilter) -> Floats:
        loss = 10 * particles.biases[:, Bias.PATH_LOSS] * np.log10(np.maximum(self.distances(particles), 0.5))
        return np.asarray(self.value - particles.biases[:, Bias.POWER] - particles.biases[:, self.gain] + loss)

    def sigma(self) -> float:
        return self.noise.sigma

    def radii(self, particles: ParticleFilter) -> Floats:
        loss = particles.biases[:, Bias.POWER] - self._drawn(particles)
        return np.asarray(10 ** np.minimum(loss / (10 * np.maximum(particles.biases[:, Bias.PATH_LOSS], 1)), 1.7))


class Presence(Measurement):
    """The value is the field's radius."""

    def errors(self, particles: ParticleFilter) -> Floats:
        return np.maximum(self.flat_distances(particles) - self.value, 0)

    def sigma(self) -> float:
        return math.hypot(FIELD_EDGE * self.value, self.point.sigma)

    def radii(self, particles: ParticleFilter) -> Floats:
        return self.value * np.sqrt(particles.rng.random(len(particles)))


@dataclass(frozen=True)
class SightRange(Measurement):
    bearing: float = 0.0

    def errors(self, particles: ParticleFilter) -> Floats:
        shortening = particles.biases[:, Bias.SIGHT_DEPTH] * (1 - math.cos(min(abs(self.bearing), 1.0)))
        return self.value - self.flat_distances(particles) * (1 + particles.biases[:, Bias.SIGHT_SCALE] - shortening)

    def radii(self, particles: ParticleFilter) -> Floats:
        return self._drawn(particles) / (1 + particles.biases[:, Bias.SIGHT_SCALE])


@dataclass(frozen=True)
class Bearing(Measurement):
    distance: float = 1.0

    def errors(self, particles: ParticleFilter) -> Floats:
        x, y, yaw = particles.poses.T
        return se2.wrap(np.asarray(self.value + yaw - np.arctan2(self.point.y - y, self.point.x - x)))

    def sigma(self) -> float:
        return math.hypot(self.noise.sigma, self.point.sigma / max(self.distance, 0.1))

    def scatter(self, particles: ParticleFilter) -> None:
        """Only turns them."""
        particles.poses[:, 2] += self._drawn(particles) - self.value - self.errors(particles)

"""What each particle believes besides its pose: the habits of this robot's odometry and sensors.

They are corrected with the poses, so the filter learns them while it runs.
"""

import math
from enum import IntEnum

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.estimation.odometry.bias import BIAS_SIGMAS, BIASES, effects
from wayfix.estimation.particles.filter import ParticleFilter


class Bias(IntEnum):
    """The first columns are odometry's."""

    RANGE_SCALE = BIASES  # shares by which beacons and landmarks read long
    SIGHT_SCALE = 6
    SIGHT_DEPTH = 7  # 1 for a camera that gives depth along its axis for range
    POWER = 8  # dBm at 1 m
    PATH_LOSS = 9  # the exponent
    HEIGHT = 10  # of the receiver, in metres
    SPEED_X = 11  # on the map, in units of the usual speed, where there is no odometry
    SPEED_Y = 12
    GAINS = 13  # from here on, a column for each radio beacon heard: how much louder it is than the rest


MEANS = np.array([0, 0, 0, 0, 0, 0, 0, 0.3, -60, 1.8, 1.0, 0, 0])
SIGMAS = np.array([*BIAS_SIGMAS, 0.06, 0.03, 0.5, 8, 0.15, 0.5, 0.7, 0.7])
GAIN_SIGMA, MOST_GAINS = 2.0, 32  # dB
HABIT = 1e6  # s over which a trait may change by its prior spread
STEADY = 2.0  # s over which a velocity is forgotten
TURNING = 0.4  # rad after a second, where there is no odometry


def draw(count: int, rng: np.random.Generator) -> Floats:
    return np.asarray(MEANS + SIGMAS * rng.standard_normal((count, len(MEANS))))


def age(particles: ParticleFilter, seconds: float) -> None:
    learned = np.s_[: Bias.SPEED_X]
    draws = particles.rng.standard_normal((len(particles), len(SIGMAS[learned])), dtype=np.float32)
    particles.biases[:, learned] += draws * SIGMAS[learned] * math.sqrt(min(seconds / HABIT, 1))
    # Noise in the odometry's own steps looks like a scale below 1, however long it is watched.
    habits, limits = particles.biases[:, : Bias.RANGE_SCALE], 2 * SIGMAS[: Bias.RANGE_SCALE]
    habits -= (means := habits.mean(axis=0)) - np.clip(means, -limits, limits)


def drive(particles: ParticleFilter, step: Floats, sigmas: Floats) -> None:
    """Move each particle by what it makes of an odometry step."""
    noise = particles.rng.standard_normal((len(particles), 3), dtype=np.float32) * sigmas
    particles.advance(step + particles.biases[:, : Bias.RANGE_SCALE] @ effects(step).T + noise, float(step[2]))


def wander(particles: ParticleFilter, seconds: float, speed: float) -> None:
    """The motion prior: each particle keeps about its velocity."""
    kept, draws = math.exp(-seconds / STEADY), particles.rng.standard_normal((len(particles), 3), dtype=np.float32)
    velocities = particles.biases[:, Bias.SPEED_X : Bias.GAINS]
    velocities[:] = kept * velocities + math.sqrt(1 - kept**2) * SIGMAS[Bias.SPEED_X] * draws[:, :2]
    particles.poses[:, :2] += speed * velocities * min(seconds, math.sqrt(2 * STEADY * seconds))
    particles.poses[:, 2] += TURNING * math.sqrt(seconds) * draws[:, 2]

"""What each particle believes besides its pose: its velocity, and the biases of the odometry and the sensors.

They are columns of `ParticleFilter.biases`. They are corrected with the poses, so the filter learns them as it runs.
"""

import math
from enum import IntEnum

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.estimation import motion
from wayfix.estimation.odometry.bias import BIAS_SIGMAS, BIASES, effects
from wayfix.estimation.particles.filter import ParticleFilter, matrix_root


class Bias(IntEnum):
    """The columns that follow odometry's biases."""

    RANGE_SCALE = BIASES  # the share by which beacons read long
    SIGHT_SCALE = 6  # the same for landmarks
    SIGHT_OFFSET = 7  # m by which landmarks read long. A pole's surface is nearer than its centre.
    SIGHT_DEPTH = 8  # 1 for a camera that gives the depth along its axis for the range
    POWER = 9  # dBm at 1 m
    PATH_LOSS = 10  # the exponent
    HEIGHT = 11  # of the receiver, in metres
    DELAY = 12  # s by which the readings are older than their stamps, on odometry's clock
    SPEED_X = 13  # m/s on the map
    SPEED_Y = 14
    TURN_RATE = 15  # rad/s
    GAINS = 16  # From here on the columns are the lasting errors of single points.


# The prior of each column before the velocity, as its mean and its standard deviation.
PRIORS = np.array(
    [
        *((0.0, sigma) for sigma in BIAS_SIGMAS),
        (0.0, 0.06),  # RANGE_SCALE
        (0.0, 0.03),  # SIGHT_SCALE
        (0.0, 0.05),  # SIGHT_OFFSET
        (0.3, 0.5),  # SIGHT_DEPTH
        (-60.0, 8.0),  # POWER
        (1.8, 0.15),  # PATH_LOSS
        (1.0, 0.5),  # HEIGHT
        (0.0, 0.1),  # DELAY
    ]
)
MEANS, SIGMAS = PRIORS.T
LIFETIME = 1e6  # s over which a bias may change by its prior's spread

ODOMETRY = slice(0, BIASES)
CONSTANTS = slice(0, Bias.SPEED_X)
VELOCITY = slice(Bias.SPEED_X, Bias.GAINS)


def draw(count: int, rng: np.random.Generator) -> Floats:
    """Return the columns of new particles. They stand still until `draw_velocities` or odometry says otherwise."""
    columns = np.zeros((count, Bias.GAINS))
    columns[:, CONSTANTS] = MEANS + SIGMAS * rng.standard_normal((count, len(MEANS)))
    return columns


def draw_velocities(particles: ParticleFilter, forward: float, speed_sigma: float) -> None:
    """Give each particle a velocity that is spread about this speed along its heading."""
    headings = particles.poses[:, 2]
    sigmas = (speed_sigma, speed_sigma, motion.TURN_RATE_CHANGE)
    velocities = particles.rng.standard_normal((len(particles), 3)) * sigmas
    velocities[:, 0] += forward * np.cos(headings)
    velocities[:, 1] += forward * np.sin(headings)
    particles.biases[:, VELOCITY] = velocities


def age(particles: ParticleFilter, seconds: float) -> None:
    """Let the biases change a little."""
    draws = particles.rng.standard_normal((len(particles), len(SIGMAS)), dtype=np.float32)
    particles.biases[:, CONSTANTS] += draws * SIGMAS * math.sqrt(min(seconds / LIFETIME, 1))

    # Noise in the odometry's own steps looks like a scale below 1, however long it is watched. So it is bounded.
    of_odometry = particles.biases[:, ODOMETRY]
    means = of_odometry.mean(axis=0)
    of_odometry -= means - np.clip(means, -2 * BIAS_SIGMAS, 2 * BIAS_SIGMAS)


def drive(particles: ParticleFilter, step: Floats, sigmas: Floats, slopes: Floats | None = None) -> None:
    """Move each particle by what it makes of an odometry step. `slopes` are the step's derivatives by the biases."""
    slopes = effects(step) if slopes is None else slopes
    noise = particles.rng.standard_normal((len(particles), 3), dtype=np.float32) * sigmas
    particles.advance(step + particles.biases[:, ODOMETRY] @ slopes.T + noise, float(step[2]))


def coast(particles: ParticleFilter, seconds: float, agility: float) -> None:
    """Move each particle by its own velocity, where there is no odometry. `agility` is 1 for the usual robot."""
    velocities = particles.biases[:, VELOCITY]
    typical = min(agility, 1.0) * (particles.weights @ velocities)  # Of a sluggish robot's mean, most is noise.
    jacobian, noise = motion.transition(typical, seconds, agility * motion.SPEED_CHANGE)
    draws = particles.rng.standard_normal((len(particles), 6), dtype=np.float32)
    changed = velocities @ jacobian[:, 3:].T + draws @ matrix_root(noise).T
    particles.poses += changed[:, :3]
    velocities[:] = changed[:, 3:]

"""The one model of motion in time. It predicts the step wherever odometry has not measured it.

No reading does not mean that the robot stood still. Its velocity carries on, less and less surely, until it has
expired. Each axis is an Ornstein-Uhlenbeck process (Singer's model): the velocity fades with a time constant, and
white acceleration drives it. The axes are x, y and yaw. The two in the plane are alike, so the model holds both in
the base's frame and on the map.
"""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats

MAX_SPEED = 20.0  # m/s, at which a robot may already be driving when it is first seen
MAX_TURN_RATE = 3.0  # rad/s, likewise
TURN_LIFETIME = 2.0  # s, after which a turn rate that was measured says little
MIN_SPEED_LIFETIME = 2.0  # s, likewise for the speed of a robot that hardly moves
BRAKING = 0.25  # m/s^2. A speed lives longer by the time that a gentle stop would take.
SPEED_CHANGE = 0.6  # m/s: the standard deviation by which a slow robot's velocity changes in one second
TURN_RATE_CHANGE = 0.8  # rad/s, likewise


class Transition(NamedTuple):
    """What some seconds do to the six numbers [pose, velocity]. Both matrices are 6 x 6."""

    jacobian: Floats
    noise: Floats


def speed_lifetime(speed: float) -> float:
    """Return the seconds after which a speed that was measured says little."""
    return MIN_SPEED_LIFETIME + speed / BRAKING


def transition(
    velocity: Floats, seconds: float, speed_change: float = SPEED_CHANGE, speed_variance: float = 0.0
) -> Transition:
    """Return the linear model of the next `seconds`, for a robot that has about this velocity.

    A robot may also keep its velocity, where the model lets it fade. So the noise grows with the velocity.
    `speed_variance` is that of the velocity along one axis: a robot whose speed is unknown may be a fast one.
    """
    forward, left, turn = velocity.tolist()
    speed = math.sqrt(forward**2 + left**2 + speed_variance)
    lifetime = speed_lifetime(speed)
    planar = _Axis.over(seconds, lifetime, speed_change**2 + speed**2 / lifetime)
    heading = _Axis.over(seconds, TURN_LIFETIME, TURN_RATE_CHANGE**2 + turn**2 / TURN_LIFETIME)

    jacobian = np.eye(6)
    noise = np.zeros((6, 6))
    for place, axis in enumerate((planar, planar, heading)):
        rate = place + 3
        jacobian[place, rate] = axis.reach
        jacobian[rate, rate] = axis.kept
        noise[place, place] = axis.place_variance
        noise[place, rate] = axis.covariance
        noise[rate, place] = axis.covariance
        noise[rate, rate] = axis.rate_variance
    return Transition(jacobian, noise)


class Velocity(NamedTuple):
    """A Gaussian over [forward, left, turn] per second, in the base's frame."""

    mean: Floats
    covariance: Floats

    @classmethod
    def unknown(cls) -> "Velocity":
        """Return the velocity of a robot that has not been seen to move or to stand. The maxima are at three sigmas."""
        sigmas = np.array([MAX_SPEED, MAX_SPEED, MAX_TURN_RATE]) / 3
        return cls(se2.pose(), np.diag(sigmas**2))

    @classmethod
    def measured(cls, step: Floats, covariance: Floats, seconds: float) -> "Velocity":
        """Return the velocity that drives this step along an arc in so many seconds."""
        halfway = se2.rotation(-step[2] / 2)  # Seen from there, an arc has no sideways part.
        return cls(halfway @ step / seconds, halfway @ covariance @ halfway.T / seconds**2)

    def after(self, seconds: float) -> "Velocity":
        """Return what is left of it after so many seconds with no reading."""
        mean, covariance = self._predicted(seconds)
        return Velocity(mean[3:], covariance[3:, 3:])

    def step(self, seconds: float) -> tuple[Floats, Floats]:
        """Return the step of the next so many seconds and its covariance, in the base's present frame."""
        mean, covariance = self._predicted(seconds)
        straight = mean[:3]
        halfway = se2.rotation(straight[2] / 2)
        step = halfway @ straight
        slopes = halfway.copy()
        slopes[:2, 2] = -step[1] / 2, step[0] / 2  # An error in the turn bends the whole arc.
        return step, slopes @ covariance[:3, :3] @ slopes.T

    def _predicted(self, seconds: float) -> tuple[Floats, Floats]:
        jacobian, noise = transition(self.mean, seconds, speed_variance=self.covariance[0, 0])
        by_velocity = jacobian[:, 3:]
        return by_velocity @ self.mean, by_velocity @ self.covariance @ by_velocity.T + noise


class _Axis(NamedTuple):
    """The exact solution for one axis: a place and its rate of change."""

    reach: float
    """The seconds for which the present rate acts on the place."""
    kept: float
    """The share of the rate that is left."""
    place_variance: float
    covariance: float
    rate_variance: float

    @classmethod
    def over(cls, seconds: float, lifetime: float, density: float) -> "_Axis":
        """`density` is the variance that the rate gains in a second."""
        lost = -math.expm1(-seconds / lifetime)
        reach = lifetime * lost
        rate_variance = density * reach * (2 - lost) / 2
        covariance = density * reach**2 / 2
        place_variance = density * lifetime**2 * (seconds - reach - reach * lost / 2)
        return cls(reach, 1 - lost, max(place_variance, 0.0), covariance, rate_variance)

"""A gyro's bias, learned from how much more it turns than the wheels do.

That difference has three causes, and each is a state of a Kalman filter: the bias, which grows with the seconds; the
wheels' veer, which grows with the metres; and their slip, which grows with the radians. So rest teaches the most about
the bias, a change of speed some, and a turn next to nothing.

At a steady speed, bias and veer cannot be told apart, and only the prior divides the difference between them. No one
Gaussian prior is fair to both kinds of gyro: a bare chip is off by a degree or two a second, while an IMU that removes
its own bias is far better than any wheels. So there is a filter for each kind, and the likelier one is believed.
"""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Floats

# Standard deviations of the states at the start.
BIAS_SIGMAS = 0.001, 0.03  # rad/s: of an IMU that removes its own bias, and of a bare chip
VEER_SIGMA = 0.01  # rad/m
SLIP_SIGMA = 0.3  # rad for each rad

# Standard deviations by which the bias, the veer and the slip have wandered after a second.
WANDER = np.array([1e-4, 3e-4, 1e-2])

# Standard deviations of one comparison, in radians for each of its seconds, metres and radians.
NOISE = np.array([0.004, 0.03, 0.3])
TIMING_SIGMA = 0.05  # s by which the gyro's and the wheels' stamps may differ; it shows when the turn rate changes

OUTLIER_SIGMAS = 3.0
WIDENING = 1.2  # of the bias's variance at each outlier, so that a bias which has really changed is found in seconds
LARGEST_BIAS_SIGMA = 0.1  # rad/s, beyond which it is not widened
LARGEST_LOG_ODDS = 20.0  # between the two kinds, so that the other can still take over


class Comparison(NamedTuple):
    """What the wheels and the gyro measured over the same short time."""

    seconds: float
    metres: float
    wheel_turn: float
    gyro_turn: float


class _Filter:
    """A Kalman filter on the bias, the veer and the slip."""

    def __init__(self, bias_sigma: float) -> None:
        self.state = np.zeros(3)
        self.covariance = np.diag([bias_sigma, VEER_SIGMA, SLIP_SIGMA]) ** 2
        self.log_weight = 0.0

    def update(self, slopes: Floats, difference: float, noise_variance: float) -> bool:
        """Take a measured difference, which should be `slopes @ state`. Returns whether it was no outlier."""
        seconds = slopes[0]
        self.covariance += np.diag(WANDER**2 * seconds)

        innovation = difference - slopes @ self.state
        cross_covariance = self.covariance @ slopes
        variance = slopes @ cross_covariance + noise_variance
        squared_sigmas = innovation**2 / variance
        self.log_weight -= (min(squared_sigmas, OUTLIER_SIGMAS**2) + math.log(variance)) / 2
        if not squared_sigmas < OUTLIER_SIGMAS**2:
            return False
        self.state += cross_covariance * innovation / variance
        self.covariance -= np.outer(cross_covariance, cross_covariance) / variance
        return True


class Bias:
    def __init__(self) -> None:
        self._filters = [_Filter(sigma) for sigma in BIAS_SIGMAS]
        self._last_turn_rate: float | None = None
        self.rate = 0.0
        """The bias in rad/s."""
        self.variance = max(BIAS_SIGMAS) ** 2
        """Its mean squared error, which includes the chance that the other filter is right."""

    def learn(self, comparison: Comparison) -> bool:
        """Update each filter. Returns whether the comparison was as the likelier one expected."""
        slopes = np.array([comparison.seconds, comparison.metres, comparison.wheel_turn])
        noise_variance = np.sum((NOISE * slopes) ** 2) + (TIMING_SIGMA * self._change_of_turn_rate(comparison)) ** 2
        difference = comparison.gyro_turn - comparison.wheel_turn
        was_expected = {each: each.update(slopes, difference, noise_variance) for each in self._filters}

        likelier = max(self._filters, key=lambda each: each.log_weight)
        for each in self._filters:
            each.log_weight = max(each.log_weight, likelier.log_weight - LARGEST_LOG_ODDS)
        self.rate = float(likelier.state[0])
        weights = [math.exp(each.log_weight - likelier.log_weight) for each in self._filters]
        squared_errors = [each.covariance[0, 0] + (each.state[0] - self.rate) ** 2 for each in self._filters]
        self.variance = float(np.dot(weights, squared_errors)) / sum(weights)
        return was_expected[likelier]

    def widen(self) -> None:
        """After an outlier that the wheels cannot explain. If those go on for many seconds, the bias has changed."""
        for each in self._filters:
            if each.covariance[0, 0] < LARGEST_BIAS_SIGMA**2:
                each.covariance[0, 0] *= WIDENING

    def _change_of_turn_rate(self, comparison: Comparison) -> float:
        turn_rate = comparison.gyro_turn / comparison.seconds
        last = turn_rate if self._last_turn_rate is None else self._last_turn_rate
        self._last_turn_rate = turn_rate
        return turn_rate - last

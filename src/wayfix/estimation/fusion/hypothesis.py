"""One Gaussian over the pose, odometry's biases and the errors that sensors repeat."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.estimation.fusion.health import Health
from wayfix.estimation.fusion.likelihood import SLACK, Linear, likeliest
from wayfix.estimation.odometry import bias
from wayfix.estimation.odometry.odometer import Moment

WANDER = 1.0  # m and rad by which a base with no odometry has moved after a second
REPEATED = 0.9  # the share of a lasting error's variance that the next reading has too


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """After the pose and the biases, the state has three numbers for each sensor whose error lasts: that error, in
    units of what the sensor states. So many readings count for little more than one, until it has changed."""

    state: Floats
    covariance: Floats
    weight: float = 0.0
    """In nats, against the heaviest."""
    health: Health = field(default_factory=Health)
    """If this hypothesis is true."""
    errors: tuple[str, ...] = ()
    """The sensors whose errors are in the state."""
    jump: tuple[float, float] = (0.0, 0.0)
    """From the pose that it contradicted, unless that was lost."""

    @classmethod
    def at(cls, pose: Floats, covariance: Floats, weight: float = 0.0) -> "Hypothesis":
        return cls(*bias.with_bias(pose, covariance), weight)

    @property
    def pose(self) -> Floats:
        return self.state[:3]

    @property
    def doubt(self) -> Floats:
        """The pose's covariance."""
        return self.covariance[:3, :3]

    def moved(self, then: Moment, now: Moment, cost: float) -> "Hypothesis":
        step, noise = now.since(then)
        if not now.counted:
            noise = noise + WANDER**2 * abs(now.seconds - then.seconds) * np.eye(3)
        state, covariance = bias.predict(self.state, self.covariance, step, noise, biased=not now.calibrated)
        health = self.health.later(now.seconds - then.seconds)
        return Hypothesis(state, covariance, self.weight - cost, health, self.errors, self.jump)

    def fit(self, evidence: Evidence) -> Linear:
        return likeliest(evidence, self.pose, self.doubt + SLACK)

    def distance_to(self, pose: Floats, covariance: Floats) -> float:
        """Squared, in Mahalanobis' sense."""
        gap = se2.difference(pose, self.pose)
        return float(gap @ np.linalg.solve(self.doubt + covariance + SLACK, gap))

    def aged(self, sensor: str, kept: float) -> "Hypothesis":
        """This share of the sensor's error has lasted, and the rest is new: a Gauss-Markov process."""
        if sensor not in self.errors:
            state, covariance, errors = (
                np.pad(self.state, (0, 3)),
                np.pad(self.covariance, (0, 3)),
                (*self.errors, sensor),
            )
            return replace(self, state=state, covariance=covariance, errors=errors).aged(sensor, 0.0)
        decay = np.ones(len(self.state))
        decay[self._error_of(sensor)] = kept
        covariance = self.covariance * np.outer(decay, decay) + np.diag(1 - decay**2)
        return replace(self, state=decay * self.state, covariance=covariance)

    def updated(self, sensor: str, fit: Linear, weight: float) -> "Hypothesis":
        """The Kalman update, with the reading's variance divided by its weight."""
        strengths, directions = np.linalg.eigh(fit.information)
        known = strengths > 1e-9 * strengths[-1]
        rows, slopes = directions.T[known], np.zeros((np.count_nonzero(known), len(self.state)))
        slopes[:, :3], repeated = np.sqrt(strengths[known, None]) * rows, REPEATED * (sensor in self.errors)
        if repeated:
            slopes[:, self._error_of(sensor)] = math.sqrt(repeated) * rows
        innovation = slopes[:, :3] @ fit.offset - slopes[:, 3:] @ self.state[3:]
        shared = slopes @ self.covariance
        gain = np.linalg.solve(shared @ slopes.T + (1 / weight - repeated) * np.eye(len(rows)), shared).T
        covariance = self.covariance - gain @ shared
        return replace(self, state=self.state + gain @ innovation, covariance=(covariance + covariance.T) / 2)

    def _error_of(self, sensor: str) -> slice:
        first = 3 + bias.BIASES + 3 * self.errors.index(sensor)
        return slice(first, first + 3)

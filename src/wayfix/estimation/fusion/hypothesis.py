"""One Gaussian of the mixture: an extended Kalman filter, with its weight and its view of the sensors' health."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.estimation import motion
from wayfix.estimation.fusion.health import Health
from wayfix.estimation.fusion.likelihood import SLACK, Linear, likeliest
from wayfix.estimation.odometry import bias
from wayfix.estimation.odometry.odometer import Moment

# The parts of the state.
POSE = slice(0, 3)
BIASES = slice(3, 3 + bias.BIASES)
VELOCITY = slice(BIASES.stop, BIASES.stop + 3)
POSE_AND_VELOCITY = np.r_[POSE, VELOCITY]

LASTING_SHARE = 0.9  # of the variance of an error that lasts, which the next reading has too
ANY_HEADING_VARIANCE = math.pi**2 / 3  # rad^2, of a heading that may be any


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The state is the pose, the wheels' biases, the velocity on the map, and the errors that sensors repeat.

    Each sensor whose error lasts has three numbers: that error, in units of what the sensor states. So many of its
    readings count for little more than one, until the error has changed.
    """

    state: Floats
    covariance: Floats
    weight: float = 0.0
    """The logarithm of its probability, against the heaviest hypothesis."""
    health: Health = field(default_factory=Health)
    """The sensors' health, if this hypothesis is true."""
    errors: tuple[str, ...] = ()
    """The sensors whose lasting errors are in the state."""

    @classmethod
    def at(cls, pose: Floats, covariance: Floats, weight: float = 0.0) -> Self:
        """Return one that knows only its pose."""
        state, joint = bias.with_bias(pose, covariance)
        joint = np.pad(joint, (0, 3))
        joint[VELOCITY, VELOCITY] = motion.Velocity.unknown().covariance
        return cls(np.pad(state, (0, 3)), joint, weight)

    @property
    def pose(self) -> Floats:
        return self.state[POSE]

    @property
    def pose_covariance(self) -> Floats:
        return self.covariance[POSE, POSE]

    doubt = pose_covariance  # another name, which users' programs may read

    def fit(self, evidence: Evidence) -> Linear:
        """Return how the likeliest component of some evidence fits."""
        return likeliest(evidence, self.pose, self.pose_covariance + SLACK)

    def distance_to(self, pose: Floats, covariance: Floats) -> float:
        """Return the squared Mahalanobis distance to another belief about the pose."""
        gap = se2.difference(pose, self.pose)
        return float(gap @ np.linalg.solve(self.pose_covariance + covariance + SLACK, gap))

    def placed_at(self, pose: Floats, covariance: Floats) -> Self:
        """Return one with another pose. It keeps the biases and the velocity, and forgets the sensors' errors."""
        errors = slice(VELOCITY.stop, len(self.state))
        placed = self.with_part(POSE, pose, covariance)
        count = errors.stop - errors.start
        return placed.with_part(errors, np.zeros(count), np.eye(count))

    # Prediction

    def moved(self, then: Moment, now: Moment) -> Self:
        """Predict from one moment to another: by odometry as far as there is any, and from there on by time."""
        seconds = now.seconds - then.seconds
        if then.counted:
            driven = self.driven(*now.since(then), now.bias_slopes_since(then))
            if now.counted or not now.last_velocity:
                return driven
            return driven._with_velocity(now.last_velocity)._coasted(min(seconds, now.uncounted_seconds))
        if then.turn_counted and now.turn_counted:
            step, noise = now.since(then)
            return self._coasted(seconds, turn=(step[2], noise[2, 2]))
        return self._coasted(seconds)

    def driven(self, step: Floats, noise: Floats, bias_slopes: Floats) -> Self:
        """Move by an odometry step, given its covariance and its derivatives by the wheels' biases."""
        state, covariance = bias.predict(self.state, self.covariance, step, noise, slopes=bias_slopes)
        return replace(self, state=state, covariance=covariance)

    def _coasted(self, seconds: float, turn: tuple[float, float] | None = None) -> Self:
        """Move by the velocity. `turn` is a gyro's angle and its variance."""
        if seconds <= 0:
            return self
        speed_variance = max(self.covariance[VELOCITY, VELOCITY][:2, :2].trace() / 2, 0.0)
        part, noise = motion.transition(self.state[VELOCITY], seconds, speed_variance=speed_variance)
        if turn:
            part[2, 5] = 0.0
            noise[2, :] = 0.0
            noise[:, 2] = 0.0
            noise[2, 2] = abs(turn[1])
        both = np.ix_(POSE_AND_VELOCITY, POSE_AND_VELOCITY)
        jacobian = np.eye(len(self.state))
        jacobian[both] = part
        state = jacobian @ self.state
        state[2] = se2.wrap(state[2] + (turn[0] if turn else 0.0))
        covariance = jacobian @ self.covariance @ jacobian.T
        covariance[both] += noise

        if covariance[2, 2] > ANY_HEADING_VARIANCE:
            scale = math.sqrt(ANY_HEADING_VARIANCE / covariance[2, 2])
            covariance[2, :] *= scale
            covariance[:, 2] *= scale
        return replace(self, state=state, covariance=covariance)

    def _with_velocity(self, velocity: motion.Velocity) -> Self:
        to_map = se2.rotation(self.state[2])
        return self.with_part(VELOCITY, to_map @ velocity.mean, to_map @ velocity.covariance @ to_map.T)

    def with_part(self, part: slice, mean: Floats, covariance: Floats) -> Self:
        """Return one in which a part of the state is replaced, and independent of the rest."""
        state = self.state.copy()
        state[part] = mean
        joint = self.covariance.copy()
        joint[part, :] = 0.0
        joint[:, part] = 0.0
        joint[part, part] = covariance
        return replace(self, state=state, covariance=joint)

    def aged(self, sensor: str, kept: float) -> Self:
        """Return one in which this share of a sensor's error has lasted and the rest is new: a Gauss-Markov process."""
        if sensor not in self.errors:
            state = np.pad(self.state, (0, 3))
            covariance = np.pad(self.covariance, (0, 3))
            return replace(self, state=state, covariance=covariance, errors=(*self.errors, sensor)).aged(sensor, 0.0)
        decay = np.ones(len(self.state))
        decay[self._error_of(sensor)] = kept
        covariance = self.covariance * np.outer(decay, decay) + np.diag(1 - decay**2)
        return replace(self, state=decay * self.state, covariance=covariance)

    def _error_of(self, sensor: str) -> slice:
        first = VELOCITY.stop + 3 * self.errors.index(sensor)
        return slice(first, first + 3)

    # Correction

    def corrected(self, innovation: Floats, jacobian: Floats, noise: Floats) -> Self:
        """Apply the Kalman update of a measurement, given its derivatives by the state and its covariance."""
        shared = jacobian @ self.covariance
        gain = np.linalg.solve(shared @ jacobian.T + noise, shared).T
        covariance = self.covariance - gain @ shared
        return replace(self, state=self.state + gain @ innovation, covariance=(covariance + covariance.T) / 2)

    def updated(self, sensor: str, fit: Linear, weight: float = 1.0) -> Self:
        """Correct by a sensor's reading, with its information multiplied by a weight."""
        directions, jacobian = self._whitened(weight * fit.information)
        innovation = jacobian[:, POSE] @ fit.offset
        fresh_share = 1.0
        if sensor in self.errors:
            error = self._error_of(sensor)
            jacobian[:, error] = math.sqrt(LASTING_SHARE) * directions
            innovation -= jacobian[:, error] @ self.state[error]
            fresh_share -= LASTING_SHARE
        return self.corrected(innovation, jacobian, fresh_share * np.eye(len(directions)))

    def caught_up(self, fit: Linear) -> Self:
        """Correct by another filter's estimate, which may hold all the readings and the odometry that this one does.

        Only what it knows beyond this one is new. So along each direction this one becomes as sure as it, and no surer.
        """
        _, jacobian = self._whitened(fit.information)
        variances, axes = np.linalg.eigh(jacobian @ self.covariance @ jacobian.T)  # in units of the estimate's own
        is_surer = variances > 1 + 1e-6
        if not is_surer.any():
            return self
        jacobian = axes.T[is_surer] @ jacobian
        noise = np.diag(variances[is_surer] / (variances[is_surer] - 1))
        return self.corrected(jacobian[:, POSE] @ fit.offset, jacobian, noise)

    def _whitened(self, information: Floats) -> tuple[Floats, Floats]:
        """Return the directions that some information knows, and the Jacobian of a measurement with unit noise."""
        strengths, axes = np.linalg.eigh(information)
        is_known = strengths > 1e-9 * abs(strengths[-1])
        directions = axes.T[is_known]
        jacobian = np.zeros((len(directions), len(self.state)))
        jacobian[:, POSE] = np.sqrt(strengths[is_known, None]) * directions
        return directions, jacobian

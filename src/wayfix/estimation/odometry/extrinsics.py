"""The wheels' scales, and each sensor's planar mount and delay, from the motion that both saw (Censi et al. 2013).

The parameters are the wheels' distance scale, turn scale and veer, and then each sensor's x, y, yaw and delay.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats
from wayfix.core.robot import Wheels
from wayfix.estimation.odometry.first_guess import TOO_SHORT, YAW, first_guess
from wayfix.estimation.odometry.stretches import Motion
from wayfix.estimation.odometry.wheel_path import WheelPath

PER_WHEELS = 3  # parameters
PER_SENSOR = 4
WHEELS = slice(PER_WHEELS)


class _ForEach(NamedTuple):
    """A number for each kind of parameter, in that parameter's unit."""

    wheels: list[float]
    sensor: list[float]

    def expanded(self, count: int) -> Floats:
        """Return the numbers for so many parameters."""
        return np.array(self.wheels + self.sensor * ((count - PER_WHEELS) // PER_SENSOR))


UNTESTED_SIGMAS = _ForEach([0.1, 0.1, 0.05], [0.1, 0.1, 0.1, 0.1])  # of a stated value that the drive cannot test
MAX_SIGMAS = _ForEach([0.025, 0.025, 0.025], [0.04, 0.04, 0.025, 0.04])  # With more, a tape measure does as well.
SYSTEMATIC_SIGMAS = _ForEach([0.002, 0.002, 0.001], [0.004, 0.004, 0.002, 0.005])  # No length of drive lessens these.
DIFFERENCE_STEPS = _ForEach([1e-4] * 3, [1e-4] * 3 + [0.04])  # The delay's is long, to see past the stamps' jitter.

MIN_NOISE = np.array([0.003, 0.003, 0.002])  # m and rad in a stretch, whatever covariance the sensor states
SIGMA_PER_MEDIAN = 1.48  # of a Gaussian's absolute values
CAUCHY_SIGMAS = 2.0  # at which a residual has half of the weight
ROUNDS = 2  # of estimating the noise and fitting. The first noise is too wide, since it is that of the guess.
MAX_ITERATIONS = 12  # of a round
STEP_SHARES = 0, 0.25, 1, 2  # of a Gauss-Newton step, among which the best is taken
CONVERGED = 0.9999  # of the cost. An iteration that leaves more is the last.
MAX_RESIDUAL_SHARE = 0.25  # of the motion, as a median. With more, the sensor does not follow the wheels.
BLOCK = 8  # stretches in a row whose errors may be correlated

UNRELATED = "the sensor's motion does not match the wheels', as in a dense crowd"
TOO_NOISY = "the drive is too short or too noisy"


class Value(NamedTuple):
    stated: float
    found: float
    sigma: float
    unknown: str
    """Why the drive does not show it, in which case `found` is the stated value."""

    def is_new(self) -> bool:
        """Return whether the found value is to replace the stated one. Within two sigmas, that one is as good."""
        return not self.unknown and abs(self.found - self.stated) > 2 * self.sigma


class _Sensor(NamedTuple):
    parameters: slice
    motion: Motion


def fit_extrinsics(rows: Floats, wheels: Wheels, motions: Sequence[Motion]) -> list[Value]:
    """Return the parameters in their order.

    `rows` are the wheels' time and pose. A delay is what the stamps still have, after any that the robot file states.
    """
    path = WheelPath(rows)
    stated = np.concatenate([wheels.factors(), *([*motion.mount, 0.0] for motion in motions)])
    values, reasons, sensors = _start(path, stated, motions)

    sigmas = np.full(len(stated), np.inf)
    if sensors:
        values, sigmas = _Fit(path, sensors, is_free=reasons == "").solve(values)
    reasons[(reasons == "") & np.isinf(sigmas)] = UNRELATED
    reasons[(reasons == "") & ~(sigmas < MAX_SIGMAS.expanded(len(stated)))] = TOO_NOISY

    yaws = np.s_[YAW::PER_SENSOR]
    values[yaws] = stated[yaws] + se2.wrap(values[yaws] - stated[yaws])
    found = np.where(reasons == "", values, stated)
    return [Value(*row) for row in zip(stated.tolist(), found.tolist(), sigmas.tolist(), reasons, strict=True)]


def _start(path: WheelPath, stated: Floats, motions: Sequence[Motion]) -> tuple[Floats, np.ndarray, list[_Sensor]]:
    """Return the values to start from, the reason for each that is not shown, and the sensors that show any.

    Each of the wheels' parameters starts from the first sensor that shows it.
    """
    values = stated.copy()
    reasons = np.full(len(stated), TOO_SHORT, object)
    sensors = []
    for number, motion in enumerate(motions):
        first = PER_WHEELS + number * PER_SENSOR
        sensor = _Sensor(slice(first, first + PER_SENSOR), path.covered(motion))
        guess = first_guess(path, stated[WHEELS], sensor.motion)

        was_shown = reasons[WHEELS] == ""
        is_newly_shown = (guess.reasons[WHEELS] == "") & ~was_shown
        values[WHEELS] = np.where(is_newly_shown, guess.values[WHEELS], values[WHEELS])
        reasons[WHEELS] = np.where(was_shown, "", guess.reasons[WHEELS])

        reasons[sensor.parameters] = guess.reasons[PER_WHEELS:]
        if (guess.reasons == "").any():
            values[sensor.parameters] = guess.values[PER_WHEELS:]
            sensors.append(sensor)
    return values, reasons, sensors


class _Fit:
    """Least squares with Cauchy's loss, which leaves out slips, people, and reversing that was counted as forwards.

    It takes reweighted Gauss-Newton steps of its own. This runs on the robot too, where importing scipy's solver would
    cost 35 MB.
    """

    def __init__(self, path: WheelPath, sensors: list[_Sensor], is_free: Bools) -> None:
        self._path = path
        self._sensors = sensors
        self._is_free = is_free
        self._noise = np.empty((0, 3))  # the scale of the loss, for each residual

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the best values near these, and their sigmas. Those of a sensor that does not fit are infinite."""
        for _ in range(ROUNDS):
            self._estimate_noise(values)
            values = self._descend(values)

        sigmas = self._sigmas(values)
        for (parameters, motion), residuals in zip(self._sensors, self._residuals(values), strict=True):
            if np.median(np.abs(residuals).sum(axis=1) / np.abs(motion.steps).sum(axis=1)) > MAX_RESIDUAL_SHARE:
                sigmas[parameters] = np.inf
        if not np.isfinite(sigmas[PER_WHEELS:]).any():
            sigmas[WHEELS] = np.inf
        return values, sigmas

    def _residuals(self, values: Floats) -> list[Floats]:
        return [self._path.residuals(values[WHEELS], values[each.parameters], each.motion) for each in self._sensors]

    def _whitened(self, values: Floats) -> Floats:
        return np.ravel(np.concatenate(self._residuals(values)) / self._noise)

    def _jacobian(self, values: Floats, columns: Bools) -> Floats:
        """Return the whitened residuals' derivatives by some of the parameters, from central differences."""
        steps = np.diag(DIFFERENCE_STEPS.expanded(len(values)))[columns]
        differences = [self._whitened(values + step) - self._whitened(values - step) for step in steps]
        return np.asarray(np.column_stack(differences) / (2 * steps.sum(axis=1)))

    def _estimate_noise(self, values: Floats) -> None:
        """Scale the sigmas that each sensor states, axis by axis, to the residuals that it has."""
        noises = []
        for sensor, residuals in zip(self._sensors, self._residuals(values), strict=True):
            stated = np.hypot(sensor.motion.sigmas, MIN_NOISE)
            factors = SIGMA_PER_MEDIAN * np.median(np.abs(residuals) / stated, axis=0)
            noises.append(CAUCHY_SIGMAS * stated * factors)
        self._noise = np.maximum(np.concatenate(noises), MIN_NOISE)

    def _descend(self, values: Floats) -> Floats:
        for _ in range(MAX_ITERATIONS):
            residuals = self._whitened(values)
            root_weights = 1 / np.hypot(1, residuals)
            jacobian = self._jacobian(values, self._is_free) * root_weights[:, None]
            step = np.zeros(len(values))
            step[self._is_free] = np.linalg.lstsq(jacobian, -residuals * root_weights, rcond=None)[0]

            tried = [values + share * step for share in STEP_SHARES]
            costs = [np.log1p(self._whitened(each) ** 2).sum() for each in tried]
            values = tried[int(np.argmin(costs))]
            if min(costs) > CONVERGED * costs[0]:
                break
        return values

    def _sigmas(self, values: Floats) -> Floats:
        """Return the sandwich estimate over blocks of stretches, widened by what the untested values may be off by."""
        is_free = self._is_free
        count = len(values)
        residuals = self._whitened(values)
        weights = 1 / (1 + residuals**2)
        jacobian = self._jacobian(values, np.ones(count, bool))
        by_free = jacobian[:, is_free]

        weighted = by_free.T * weights**2
        inverse_hessian = np.linalg.inv(weighted @ by_free + 1e-9 * np.eye(is_free.sum()))
        gradients = by_free * (weights * residuals)[:, None]
        block_gradients = np.add.reduceat(gradients, np.arange(0, len(gradients), 3 * BLOCK))
        sandwich = inverse_hessian @ block_gradients.T @ block_gradients @ inverse_hessian
        # A few blocks may agree by chance, so it is no less than for independent residuals.
        variances = np.maximum(sandwich.diagonal(), inverse_hessian.diagonal() / CAUCHY_SIGMAS**2)

        from_untested = inverse_hessian @ weighted @ jacobian[:, ~is_free] * UNTESTED_SIGMAS.expanded(count)[~is_free]
        variances += (from_untested**2).sum(axis=1) + SYSTEMATIC_SIGMAS.expanded(count)[is_free] ** 2
        sigmas = np.full(count, np.inf)
        sigmas[is_free] = np.sqrt(variances)
        return sigmas

"""The motion model of laser odometry: which steps the robot may have made since the last scan.

The wheels may be absent, measure only turns (a gyro), be of the wrong size, slip, or report reversing as forward
motion. Where they measure nothing, the model is constant velocity.
"""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.odometry.calibration import OdometryCalibration
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.sensors.laser.reversing import REVERSED, ReverseDetector

# Standard deviations of a step's [forward, left, turn], in metres and radians.
STAMP_JITTER_SIGMAS = np.array([0.01, 0.005, 0.01])  # of any step by the wheels, whose stamps are never exact
ACCELERATION_SIGMAS = np.array([0.05, 0.02, 0.06])  # of the change from one step to the next

WHEEL_LAG = 0.5  # steps by which the wheels may be early or late, which shows when the speed changes
SLIP_LOG_PRIOR = -6.0  # One step in 400 is nothing like what the wheels report.
MAX_UNMEASURED_MOTION = 0.2  # m or rad that the laser sees and the wheels do not, after which they count as absent
MIN_REVERSIBLE_STEP = 0.005  # m. In a shorter step the laser cannot tell forward from reverse.

# The order of the guesses. The last is not always made.
PREDICTED, CONSTANT_VELOCITY, IN_REVERSE = range(3)


class StepGuess(NamedTuple):
    """One Gaussian of the mixture that is the prior on a step."""

    step: Floats
    sigmas: Floats
    log_prior: float


class MotionPrior:
    def __init__(self, noise: OdometryNoise) -> None:
        self.noise = noise
        self.calibration = OdometryCalibration()
        self.reverse = ReverseDetector()
        self.last_step = se2.pose()
        self.wheels_measure_distance = True
        self.wheels_measure_turn = True
        # What the laser has seen since the wheels last reported any motion of that kind.
        self._unmeasured_distance = 0.0
        self._unmeasured_turn = 0.0
        # Dead reckoning by the predicted steps, and by the same steps in reverse gear.
        self._forward_total = se2.pose()
        self._reverse_total = se2.pose()

    @property
    def wheels_measure_all(self) -> bool:
        return self.wheels_measure_distance and self.wheels_measure_turn

    @property
    def hides_reversing(self) -> bool:
        """Whether the wheels are known to report reversing as forward motion."""
        return self.reverse.is_detected

    @property
    def alternatives(self) -> Floats:
        """The poses by dead reckoning that may be right where the laser was misled, for `Beams.alternatives`."""
        if not self.wheels_measure_all:
            return np.empty((0, 3))
        if self.reverse.is_suspected:
            return np.array([self._forward_total, self._reverse_total])
        return np.array([self._forward_total])

    def lose_wheels(self) -> None:
        """Do without the wheels until they report motion again."""
        self._unmeasured_distance = math.inf
        self._unmeasured_turn = math.inf

    def likeliest_step(self, increment: Floats) -> Floats:
        """Return the likeliest step for an odometry increment, with no scan to go by."""
        step = self.calibration.correct(increment)
        if self.reverse.probability > 0.5 and increment[0] > 0:
            step = step * REVERSED
        return step

    def predict(self, increment: Floats) -> list[StepGuess]:
        """Advance by an odometry increment, and return the guesses at the step, in the order above."""
        self._check_wheels(increment)
        step, sigmas = self._predicted_step(increment)
        reversed_step = step * REVERSED
        self._forward_total = se2.compose(self._forward_total, step)
        self._reverse_total = se2.compose(self._reverse_total, reversed_step)

        # With no wheels the prediction is constant velocity already, so the second guess allows for a harder change.
        slip_sigmas = ACCELERATION_SIGMAS if self.wheels_measure_distance else 2 * ACCELERATION_SIGMAS
        guesses = [StepGuess(step, sigmas, 0.0), StepGuess(self.last_step, slip_sigmas, SLIP_LOG_PRIOR)]

        forward, left, _ = step.tolist()
        self.reverse.predict(math.hypot(forward, left))
        if self.wheels_measure_distance and forward > MIN_REVERSIBLE_STEP and self.reverse.is_worth_testing:
            guesses.append(StepGuess(reversed_step, sigmas, math.log(self.reverse.odds)))
        return guesses

    def update(self, increment: Floats, step: Floats, observed: list[bool], reverse_log_ratio: float | None) -> None:
        """Learn from the step that the scan match found for an odometry increment.

        `observed` says for x, y and yaw whether the scan constrained it. `reverse_log_ratio` is the scan's
        log-likelihood ratio of reverse to forward gear, or None if reverse was not tested.
        """
        forward, left, turn = increment.tolist()
        self.last_step = step
        if not (forward or left):
            self._unmeasured_distance += float(step[0])
        if not turn:
            self._unmeasured_turn += float(step[2])
        self.reverse.update(forward, reverse_log_ratio)

        if observed[2] and self.wheels_measure_all and self.reverse.probability < 0.5:
            if not all(observed):  # as in a corridor, where only the turn has something to teach
                x, y, _ = self.likeliest_step(increment).tolist()
                step = se2.pose(x, y, step[2])
            self.calibration.learn(increment, step)

    def _check_wheels(self, increment: Floats) -> None:
        """Decide whether the wheels measure distance and turn: they do unless they have missed too much of either."""
        forward, left, turn = increment.tolist()
        if forward or left:
            self._unmeasured_distance = 0.0
        if turn:
            self._unmeasured_turn = 0.0
        self.wheels_measure_distance = abs(self._unmeasured_distance) < MAX_UNMEASURED_MOTION
        self.wheels_measure_turn = abs(self._unmeasured_turn) < MAX_UNMEASURED_MOTION

    def _predicted_step(self, increment: Floats) -> tuple[Floats, Floats]:
        """Return the step and its sigmas: by the wheels on the axes that they measure, and else the last step again."""
        step = self._measured_or(self.calibration.correct(increment), self.last_step)
        timing_sigmas = STAMP_JITTER_SIGMAS + WHEEL_LAG * abs(abs(step) - abs(self.last_step))
        sigmas = self._measured_or(np.hypot(self.noise.sigmas(step), timing_sigmas), ACCELERATION_SIGMAS)
        if not self.wheels_measure_distance and self.noise.drive == "omnidirectional":
            sigmas[1] = sigmas[0]
        return step, sigmas

    def unmeasured_part(self, step: Floats) -> Floats:
        """Return a step with zeros on the axes that the wheels measure."""
        return self._measured_or(se2.pose(), step)

    def _measured_or(self, measured: Floats, otherwise: Floats) -> Floats:
        """Take [forward, left, turn] from the first array where the wheels measure it, and else from the second."""
        if self.wheels_measure_all:
            return measured
        axes = [self.wheels_measure_distance, self.wheels_measure_distance, self.wheels_measure_turn]
        return np.where(axes, measured, otherwise)

"""The motion model of laser odometry: which steps the robot may have made since the last scan.

The wheels may be absent, measure only turns (a gyro), be of the wrong size, or slip. Where they measure nothing, the
velocity carries on.
"""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, kernel
from wayfix.estimation.odometry.calibration import OdometryCalibration
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.sensors.laser.reversing import Outcome, ReversingRepair
from wayfix.sensors.laser.velocity import STAMP_JITTER_SIGMAS, VelocityFilter

WHEEL_LAG = 0.35  # steps by which the wheels may be early or late, which shows when the speed changes
SURPRISE_LOG_PRIOR = -6.0  # In one step of 400 the wheels slip, or the velocity changes harder than its model has it.
SURPRISE_SIGMAS = 2.0  # times the model's, for such a step
MAX_UNMEASURED_MOTION = 0.2  # m or rad that the laser sees and the wheels do not, after which they count as absent
ALL_AXES = np.ones(3)

# The first guess is the prediction, and the last is the surprise. Between them is any other reading of the wheels.
PREDICTED = 0
SURPRISE = -1


class StepGuess(NamedTuple):
    """One Gaussian of the mixture that is the prior on a step."""

    step: Floats
    sigmas: Floats
    log_prior: float


class MotionPrior:
    """For each step call `predict`, and then `update` or `go_unseen`. All is in the base's frame before the step."""

    def __init__(self, noise: OdometryNoise) -> None:
        self.noise = noise
        self.calibration = OdometryCalibration()
        self.reversing = ReversingRepair()
        self.filter = VelocityFilter(noise.drive == "omnidirectional")
        self.wheels_measure_distance = True
        self.wheels_measure_turn = True
        self.wheels_are_driving = False
        # What the laser has seen since the wheels last reported any motion of that kind.
        self._unmeasured_distance = 0.0
        self._unmeasured_turn = 0.0
        self._total = se2.pose()  # by dead reckoning
        self._increment = se2.pose()  # of the wheels, in the step that was last predicted
        self._predicted = se2.pose()  # that step

    @property
    def wheels_measure_all(self) -> bool:
        return self.wheels_measure_distance and self.wheels_measure_turn

    @property
    def hides_reversing(self) -> bool:
        """Whether the wheels are known to report reversing as forward motion."""
        return self.reversing.is_needed

    @property
    def are_wheels_trusted(self) -> bool:
        """Whether the wheels say that the robot drives, and need no repair."""
        return self.wheels_are_driving and not self.reversing.is_needed

    @property
    def alternatives(self) -> Floats:
        """The pose by dead reckoning, which may be right where the laser was misled, for `Beams.alternatives`."""
        return self._total[None] if self.wheels_measure_all else np.empty((0, 3))

    def check_wheels(self, increment: Floats | None) -> None:
        """Decide whether the wheels measure distance and turn: they do unless they have missed too much of either.

        With no increment they are absent, until they report motion again.
        """
        if increment is None:
            self._unmeasured_distance = math.inf
            self._unmeasured_turn = math.inf
        else:
            forward, left, turn = increment.tolist()
            if forward or left:
                self._unmeasured_distance = 0.0
            if turn:
                self._unmeasured_turn = 0.0
        self.wheels_measure_distance = abs(self._unmeasured_distance) < MAX_UNMEASURED_MOTION
        self.wheels_measure_turn = abs(self._unmeasured_turn) < MAX_UNMEASURED_MOTION

    def reckon(self, increment: Floats, seconds: float) -> tuple[Floats, Floats]:
        """Return the likeliest step for an increment and its covariance, with no scan to go by. Nothing is learned."""
        step = self.reversing.repaired(self.calibration.correct(increment))
        covariance = self.noise.covariance(step)
        if self.wheels_measure_all:
            return step, covariance
        coasted, spread = self.filter.velocity.step(max(seconds, 0.0))
        if self.wheels_measure_turn:
            coasted = se2.rotation((step[2] - coasted[2]) / 2) @ coasted
        # The two axes of the plane get one variance, so that it grows in every direction as the arc bends.
        planar = spread[0, 0] + spread[1, 1]
        variances = self._measured_or(covariance.diagonal(), np.array([planar, planar, spread[2, 2]]))
        return self._measured_or(step, coasted), np.diag(variances)

    def predict(self, increment: Floats, seconds: float) -> list[StepGuess]:
        """Return the guesses at a step of so many seconds, for which the wheels have reported this increment."""
        coasted, coasted_sigmas = self.filter.predict(seconds)
        step = coasted
        sigmas = coasted_sigmas
        if self.wheels_measure_distance or self.wheels_measure_turn:
            step = self._measured_or(self.calibration.correct(increment), coasted)
            sigmas = self._measured_or(_with_timing(self.noise.sigmas(step), step, coasted), coasted_sigmas)
        self._increment = increment
        self._predicted = step
        if seconds:
            self.wheels_are_driving = bool(increment[0])

        surprise = StepGuess(coasted, SURPRISE_SIGMAS * coasted_sigmas, SURPRISE_LOG_PRIOR)
        if not self.wheels_measure_distance:
            return [StepGuess(step, sigmas, 0.0), surprise]
        readings = self.reversing.readings(step, seconds)
        return [*(StepGuess(each.step, sigmas, each.log_prior) for each in readings), surprise]

    def update(self, step: Floats, prior: Floats, posterior: Floats, outcomes: list[Outcome]) -> Floats | None:
        """Learn from the step that the scan match found. Return any drift that errors add by lasting for many steps.

        `prior` and `posterior` are the step's covariance before and after the scan. `outcomes` has one for each guess
        but the surprise.
        """
        forward, left, turn = self._increment.tolist()
        if not (forward or left):
            self._unmeasured_distance += step.item(0)
        if not turn:
            self._unmeasured_turn += step.item(2)
        self.reversing.update(self._predicted, outcomes)
        self._calibrate(step, prior, posterior)

        variance = self._follow_wheels()
        lasting = se2.diagonal(variance, 0.0, 0.0) if variance else None
        if not self.wheels_measure_all:
            lasting = self.filter.repeated_error(prior, posterior, self.unmeasured_part(ALL_AXES))
            lasting[0, 0] += variance
        self.filter.update(step, posterior)
        return lasting

    def go_unseen(self, guess: StepGuess) -> float:
        """Learn from a step that only the wheels have measured. Return the variance that their repair leaves."""
        self.filter.update(self.reversing.repaired(guess.step), np.diag(guess.sigmas**2))
        return self._follow_wheels()

    def unmeasured_part(self, step: Floats) -> Floats:
        """Return a step with zeros on the axes that the wheels measure."""
        return self._measured_or(se2.pose(), step)

    def _follow_wheels(self) -> float:
        """Add the repaired step to the total, and return the variance of the distance that the repair leaves."""
        self._total = se2.compose(self._total, self.reversing.repaired(self._predicted))
        return self.reversing.added_variance(self._predicted) if self.wheels_measure_distance else 0.0

    def _calibrate(self, step: Floats, prior: Floats, posterior: Floats) -> None:
        """Learn the wheels' biases from a step, on the axes on which the scan has more than halved the variance."""
        is_as_reported = self.reversing.repaired(self._predicted) is self._predicted
        if not (self.wheels_measure_all and is_as_reported):
            return
        observed = [2 * posterior.item(axis, axis) < prior.item(axis, axis) for axis in range(3)]
        if not observed[2]:
            return
        if not all(observed):  # as in a corridor, where only the turn has something to teach
            step = se2.pose(self._predicted[0], self._predicted[1], step[2])
        self.calibration.learn(self._increment, step)

    def _measured_or(self, measured: Floats, otherwise: Floats) -> Floats:
        """Take [forward, left, turn] from the first array where the wheels measure it, and else from the second."""
        if self.wheels_measure_all:
            return measured
        if not (self.wheels_measure_distance or self.wheels_measure_turn):
            return otherwise
        axes = [self.wheels_measure_distance, self.wheels_measure_distance, self.wheels_measure_turn]
        return np.where(axes, measured, otherwise)


@kernel
def _with_timing(sigmas: Floats, step: Floats, coasted: Floats) -> Floats:
    """Return the sigmas of a step by the wheels, with the error of their stamps added. `coasted` is the velocity's."""
    widened = np.empty(3)
    for axis in range(3):
        timing_sigma = STAMP_JITTER_SIGMAS[axis] + WHEEL_LAG * abs(abs(step[axis]) - abs(coasted[axis]))
        widened[axis] = math.hypot(sigmas[axis], timing_sigma)
    return widened

"""Repairs the odometry of wheels that report reversing as forward motion, as those of some robots do.

No other module knows of this fault. They see one or two readings of each step, and then the repaired step.
"""

import logging
import math
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Floats

log = logging.getLogger(__name__)

REVERSED: Floats = np.array([-1.0, -1.0, 1.0])  # multiplies a step into the same step in reverse gear
MIN_REVERSIBLE_STEP = 0.005  # m. In a shorter step the laser cannot tell forward from reverse.
PROOF = 0.15  # m of reversing that show how the wheels report it: several steps, and more than a jolt
MAX_PROOF_OF_A_STEP = 0.07  # m, so that it takes three: a single step may be a glitch of the wheels

GEAR_CHANGE_TIME = 0.2  # s, for which the next two probabilities hold
GEAR_CHANGE_AT_REST = 0.3  # the probability of a change of gear while at rest
GEAR_CHANGE_AT_SPEED = math.exp(-12.0)  # the same at full speed: as unlikely as two wheel slips in a row
SHUNTING_SPEED_CHANGE = 0.45  # m/s: the standard deviation by which the velocity changes in a second of manoeuvring
MIN_TESTED_PROBABILITY = 1e-4  # of reverse gear, for which a scan is matched, until the wheels are known to hide it
MEAN_REVERSE_DISTANCE = 2  # m. Robots seldom reverse far.

CROWD_LOG_RATIO = 1.5  # the log-likelihood ratio for reversing that people who walk ahead can fake in one step
MAX_LOG_RATIO = 30.0  # of one step, so that the odds stay finite
FORWARD_DISCOUNT = math.exp(-6.0)  # m of detected reversing forgotten for each metre forwards, so rare ones add up


class Reading(NamedTuple):
    """One thing that the wheels may mean by a step."""

    step: Floats
    log_prior: float


class Outcome(NamedTuple):
    """What the scan match made of a reading."""

    step: Floats
    log_likelihood: float


class ReversingRepair:
    """A two-state Bayes filter over the gear, while the wheels report forward motion.

    Reverse gear is all but ruled out until the laser has measured PROOF metres backwards that the wheels reported as
    forwards. It is ruled out for good once the wheels themselves have reported that much reversing.
    """

    def __init__(self) -> None:
        self.probability = 0.0  # that the robot is reversing
        self._speed = 0.0  # m/s in the last step
        self._hidden_distance = 0.0  # m of reversing that the wheels reported as forward motion
        self._reported_distance = 0.0  # m of reversing that they reported as such
        self._risk = 0.0  # the probability that the last step was repaired wrongly
        self._distance_at_risk = 0.0  # m that had then been driven in the wrong gear, if it was

    @property
    def is_needed(self) -> bool:
        """Whether the wheels are known to hide reversing."""
        return self._hidden_distance >= PROOF and not self._wheels_are_signed

    def readings(self, step: Floats, seconds: float) -> list[Reading]:
        """Advance by a step of the wheels. Return it as reported and then, if that is worth testing, in reverse."""
        if self._wheels_are_signed:
            self.probability = 0.0
        if seconds <= 0 or self._wheels_are_signed:
            return [Reading(step, 0.0)]
        forward, left, _ = step.tolist()
        self._reported_distance = max(self._reported_distance - forward, 0.0)
        self._predict(math.hypot(forward, left), seconds)
        is_possible = self.is_needed or self.probability > MIN_TESTED_PROBABILITY
        if forward <= MIN_REVERSIBLE_STEP or not is_possible:
            return [Reading(step, 0.0)]
        return [Reading(step, 0.0), Reading(step * REVERSED, math.log(self._odds))]

    def update(self, step: Floats, outcomes: list[Outcome]) -> None:
        """Take the outcome of each of that step's readings."""
        if len(outcomes) < 2:
            return
        as_reported, in_reverse = outcomes
        log_ratio = in_reverse.log_likelihood - as_reported.log_likelihood
        if not self.is_needed:
            log_ratio -= CROWD_LOG_RATIO
        odds = self._odds * math.exp(min(log_ratio, MAX_LOG_RATIO))
        self.probability = odds / (1 + odds)
        if self._hidden_distance < PROOF:
            self._count_hidden(step.item(0), -in_reverse.step.item(0), log_ratio)

    def repaired(self, step: Floats) -> Floats:
        """Return a step of the wheels in the likelier gear."""
        return step * REVERSED if self.probability > 0.5 and step[0] > 0 else step

    def added_variance(self, step: Floats) -> float:
        """Take a step once it is decided. Return what the unsure gear adds to the variance of the distance driven.

        A wrong gear lasts, so the errors of successive steps add up, and not only their variances.
        """
        length = max(step.item(0), 0.0)
        risk = min(self.probability, 1 - self.probability)
        inherited = min(self._risk / risk, 1.0) if risk else 0.0
        before = self._distance_at_risk * inherited * math.exp(-length / MEAN_REVERSE_DISTANCE)
        self._risk = risk
        self._distance_at_risk = before + length
        return risk * ((2 * self._distance_at_risk) ** 2 - (2 * before) ** 2)

    @property
    def _wheels_are_signed(self) -> bool:
        return self._reported_distance >= PROOF

    @property
    def _odds(self) -> float:
        return self.probability / (1 - self.probability)

    def _predict(self, length: float, seconds: float) -> None:
        """Advance the filter by a step of `length` metres.

        To change gear, the velocity must change by the sum of the two speeds, and not just by their difference.
        """
        speed = length / seconds
        likelihood_ratio = math.exp(-2 * speed * self._speed / (SHUNTING_SPEED_CHANGE**2 * seconds))
        self._speed = speed
        gear_change = GEAR_CHANGE_AT_SPEED + GEAR_CHANGE_AT_REST * likelihood_ratio
        into_reverse = gear_change * max(min(self._hidden_distance / PROOF, 1.0), gear_change)
        chances = min(seconds / GEAR_CHANGE_TIME, 1.0)
        stays = (1 - 2 * gear_change * chances) * math.exp(-length / MEAN_REVERSE_DISTANCE)
        self.probability = self.probability * stays + (1 - self.probability) * into_reverse * chances

    def _count_hidden(self, reported: float, measured_backwards: float, log_ratio: float) -> None:
        """Add a step to the proof that the wheels hide reversing, or take a little away from it.

        Wheels whose stamps are off can lose to the other reading too, but then the match still ends up ahead.
        """
        if log_ratio > 0 and measured_backwards > 0:
            distance = min(reported, measured_backwards, MAX_PROOF_OF_A_STEP)
            self._hidden_distance += distance * min(log_ratio / CROWD_LOG_RATIO, 1.0)
        else:
            self._hidden_distance = max(self._hidden_distance - reported * FORWARD_DISCOUNT, 0.0)
        if self.is_needed:
            log.info("The wheels count reversing as forward motion; the laser will tell the two apart.")

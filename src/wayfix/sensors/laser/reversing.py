"""Detection of wheel odometry that reports reversing as forward motion, as that of some robots does."""

import logging
import math

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.estimation.particles.motion import PROOF_OF_REVERSE

log = logging.getLogger(__name__)

REVERSED: Floats = np.array([-1.0, -1.0, 1.0])  # multiplies a step into the same step in reverse gear

GEAR_CHANGE_AT_REST = 0.3  # the probability of a change of gear, in a step that is nearly at rest
GEAR_CHANGE_AT_SPEED = math.exp(-12.0)  # the same at full speed: as unlikely as two wheel slips in a row
NEARLY_AT_REST = 0.3  # of the usual step's length
USUAL_STEP_DECAY = 0.98  # for each scan, so that the usual step is the longest of the last fifty or so
MIN_USUAL_STEP = 1e-3  # m, to keep from dividing by zero
MEAN_REVERSE_DISTANCE = 2  # m. Robots seldom reverse far.

CROWD_LOG_RATIO = 1.5  # the log-likelihood ratio for reversing that people who walk ahead can fake in one step
MAX_LOG_RATIO = 30.0  # of one step, so that the odds stay finite
FORWARD_DISCOUNT = math.exp(-6.0)  # m of detected reversing forgotten for each metre forwards, so rare ones add up


class ReverseDetector:
    """A two-state Bayes filter over the gear, while the wheels report forward motion.

    Reverse gear is all but ruled out until the laser has seen PROOF_OF_REVERSE metres of it that the wheels reported as
    forward. It is ruled out for good once the wheels themselves have reported that much reversing.
    """

    def __init__(self) -> None:
        self.probability = 0.0  # that the robot is reversing
        self._usual_step = 0.0  # m
        self._hidden_distance = 0.0  # m of reversing that the wheels reported as forward motion
        self._reported_distance = 0.0  # m of reversing that they reported as such

    @property
    def wheels_are_signed(self) -> bool:
        """Whether the wheels have shown that they report reversing properly."""
        return self._reported_distance >= PROOF_OF_REVERSE

    @property
    def is_suspected(self) -> bool:
        """Whether there is any sign that the wheels hide reversing."""
        return self._hidden_distance > 0 and not self.wheels_are_signed

    @property
    def is_detected(self) -> bool:
        """Whether the wheels are known to hide reversing."""
        return self._hidden_distance >= PROOF_OF_REVERSE and not self.wheels_are_signed

    @property
    def is_worth_testing(self) -> bool:
        """Whether reverse gear is likely enough in this step to match the scan for it."""
        return not self.wheels_are_signed and (self.is_detected or self.probability > GEAR_CHANGE_AT_SPEED)

    @property
    def odds(self) -> float:
        return self.probability / (1 - self.probability)

    def predict(self, length: float) -> None:
        """Advance the filter by a step of `length` metres. Gears change when the robot is nearly at rest."""
        self._usual_step = max(USUAL_STEP_DECAY * self._usual_step, length, MIN_USUAL_STEP)
        at_rest = math.exp(-((length / (NEARLY_AT_REST * self._usual_step)) ** 2))
        gear_change = GEAR_CHANGE_AT_SPEED + GEAR_CHANGE_AT_REST * at_rest
        into_reverse = gear_change if self.is_detected else gear_change**2
        still_reversing = self.probability * (1 - 2 * gear_change) * math.exp(-length / MEAN_REVERSE_DISTANCE)
        self.probability = still_reversing + (1 - self.probability) * into_reverse

    def update(self, reported: float, log_ratio: float | None) -> None:
        """Update the filter with a step that the wheels reported as `reported` metres forwards.

        `log_ratio` is the scan's log-likelihood ratio of reverse to forward gear, or None if reverse was not tested.
        """
        if not self.wheels_are_signed:
            self._reported_distance = max(self._reported_distance - reported, 0.0)
        if log_ratio is None:
            return

        if not self.is_detected:
            log_ratio -= CROWD_LOG_RATIO
        odds = self.odds * math.exp(min(log_ratio, MAX_LOG_RATIO))
        self.probability = odds / (1 + odds)

        if self._hidden_distance < PROOF_OF_REVERSE:
            reversed_share = min(max(log_ratio / CROWD_LOG_RATIO, -FORWARD_DISCOUNT), 1.0)
            self._hidden_distance = max(self._hidden_distance + reported * reversed_share, 0.0)
            if self.is_detected:
                log.info("The wheels count reversing as forward motion; the laser will tell the two apart.")

"""What the laser expects of the next step: by the wheels as far as they have earned it, and else by the last step."""

import logging
import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats
from wayfix.estimation.odometry.calibration import OdometryCalibration
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.particles.motion import PROOF_OF_REVERSE

log = logging.getLogger(__name__)

JITTER = np.array([0.01, 0.005, 0.01])  # of a step by the wheels, whose stamps are never exact
CHANGE = np.array([0.05, 0.02, 0.06])  # from one step to the next, where nothing counts them
UNCOUNTED = 0.2  # m or rad that the laser sees and the wheels do not, after which they count as absent
SLIP = -6.0  # the log of the probability that a step is nothing like the wheels'
LAG = 0.5  # steps by which the wheels may be early or late, which shows when the motion changes
GEAR_CHANGE = 0.3  # the probability, in a step that is nearly at rest
MIRROR = np.array([-1, -1, 1])
BY_PEOPLE = 1.5  # nats for reversing, in one step, that people who walk ahead can give


class Guess(NamedTuple):
    step: Floats
    sigmas: Floats
    log_prior: float


class MotionPrior:
    """Wheels may be absent, count only turns (a gyro), be of the wrong size, slip, or count reversing as forwards."""

    def __init__(self, noise: OdometryNoise) -> None:
        self.noise, self.calibration = noise, OdometryCalibration()
        self.last_step, self._totals = se2.pose(), np.zeros((2, 3))
        self._uncounted = np.zeros(2)  # the distance and the turn since the wheels last counted any
        self.counts: Bools = np.ones(3, bool)
        """Whether the wheels tell the motion forwards, sideways and round."""
        self._pace = self._reversing = 0.0  # the usual step, and p(reversing while the wheels count forwards)
        self._hidden = self._counted = 0.0  # m of reversing that the wheels hid, and that they counted

    @property
    def hides_reversing(self) -> bool:
        return self._hidden >= PROOF_OF_REVERSE > self._counted

    @property
    def alternatives(self) -> Floats:
        """The wheels' running total, where they count, and the same in reverse, where they may hide that."""
        return self._totals[: self.counts.all() * (1 + (self._hidden > 0 and self._counted < PROOF_OF_REVERSE))]

    def lose_wheels(self) -> None:
        self._uncounted[:] = np.inf

    def follow(self, told: Floats) -> Floats:
        """The likeliest step for what the wheels told, with no scan to go by."""
        return self.calibration.correct(told) * (MIRROR if self._reversing > 0.5 and told[0] > 0 else 1)

    def guesses(self, told: Floats) -> list[Guess]:
        """The wheels' step, the last step again, and perhaps the wheels' step in reverse."""
        self._uncounted[[bool(told[0] or told[1]), bool(told[2])]] = 0.0
        counts = self.counts = (np.abs(self._uncounted) < UNCOUNTED)[[0, 0, 1]]
        step = np.where(counts, self.calibration.correct(told), self.last_step)
        timing = JITTER + LAG * np.abs(np.abs(step) - np.abs(self.last_step))
        sigmas = np.where(counts, np.hypot(self.noise.sigmas(step), timing), CHANGE)
        if self.noise.drive == "omnidirectional" and not counts[1]:
            sigmas[1] = sigmas[0]
        self._totals = np.array([se2.compose(self._totals[0], step), se2.compose(self._totals[1], step * MIRROR)])
        guesses = [Guess(step, sigmas, 0.0), Guess(self.last_step, CHANGE * (1 if counts[0] else 2), SLIP)]
        self._reversing = self._reversing_next(math.hypot(step[0], step[1]))
        plausible = self.hides_reversing or self._reversing > math.exp(2 * SLIP)
        if plausible and counts[0] and step[0] > JITTER[1] and self._counted < PROOF_OF_REVERSE:
            guesses.append(Guess(step * MIRROR, sigmas, math.log(self._reversing / (1 - self._reversing))))
        return guesses

    def learn(self, told: Floats, step: Floats, known: Bools, for_reversing: float | None) -> None:
        """Take the step as it turned out, along which axes the scan knew it, and its evidence for hidden reversing."""
        self.last_step = step
        self._uncounted += step[0] * (not (told[0] or told[1])), step[2] * (not told[2])
        if self._counted < PROOF_OF_REVERSE:
            self._counted = max(self._counted - told[0], 0.0)
        if for_reversing is not None:
            beyond_doubt = for_reversing - (0.0 if self.hides_reversing else BY_PEOPLE)
            odds = self._reversing / (1 - self._reversing) * math.exp(min(beyond_doubt, 30.0))
            self._reversing = odds / (1 + odds)
            if self._hidden < PROOF_OF_REVERSE:
                shown = min(max(beyond_doubt / BY_PEOPLE, -math.exp(SLIP)), 1.0)
                self._hidden = max(self._hidden + told[0] * shown, 0.0)
                if self.hides_reversing:
                    log.info("The wheels count reversing as forward motion; the laser will tell the two apart.")
        if known[2] and self.counts.all() and self._reversing < 0.5:
            self.calibration.learn(told, step if known.all() else np.append(self.follow(told)[:2], step[2]))

    def _reversing_next(self, length: float) -> float:
        """Gears change when the robot is nearly at rest, and it seldom reverses far."""
        self._pace = max(0.98 * self._pace, length, 1e-3)
        change = math.exp(2 * SLIP) + GEAR_CHANGE * math.exp(-((length / (0.3 * self._pace)) ** 2))
        into = change if self.hides_reversing else change**2
        return self._reversing * (1 - 2 * change) * math.exp(-length / 2) + (1 - self._reversing) * into

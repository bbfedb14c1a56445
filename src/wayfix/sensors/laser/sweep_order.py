"""Whether a laser measures its beams in the order in which a scan lists them.

An RPLIDAR turns clockwise, and its ROS driver lists the beams anticlockwise, with a positive time between them.
De-skewing then doubles the bend of each sweep. That shows in the skew that ICP has to put right in each turn.
"""

import math
from dataclasses import replace

from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams
from wayfix.sensors.laser.beams import deskew_points

MIN_TURN = 0.02  # rad during a sweep. Less is within the noise of the skew.
# The skew that ICP finds in the wrong order, for each radian of that turn. It is -2, less what its prior holds back.
SKEW_IN_WRONG_ORDER = -1.5
# The skew's noise: in radians, and for each radian of the turn, whose rate is seldom steady.
SKEW_NOISE = 0.01
SKEW_NOISE_SHARE = 0.4
# The log-odds at which the order is changed, and down to which the present one earns credit. Successive sweeps share
# their errors, so this is twice what would be decisive.
SWITCH_LOG_ODDS = 12.0


class SweepOrder:
    def __init__(self) -> None:
        self.is_reversed = False
        self._log_odds = 0.0  # that the other order is right

    def applied(self, beams: Beams, velocity: Floats) -> Beams:
        """Return the beams with their true times. `velocity` is the one that they have been de-skewed by."""
        if not (self.is_reversed and len(beams.delays)):
            return beams
        delays = beams.delays.max() - beams.delays
        return replace(beams, ends=deskew_points(beams.ends, delays - beams.delays, velocity), delays=delays)

    def update(self, turn: float, skew: float) -> None:
        """Take the robot's turn during a sweep, and the skew that ICP has found in it."""
        if abs(turn) < MIN_TURN:
            return
        scale = SKEW_NOISE + SKEW_NOISE_SHARE * abs(turn)
        evidence = _log_student_t((skew - SKEW_IN_WRONG_ORDER * turn) / scale) - _log_student_t(skew / scale)
        self._log_odds = max(self._log_odds + evidence, -SWITCH_LOG_ODDS)
        if self._log_odds > SWITCH_LOG_ODDS:
            self.is_reversed = not self.is_reversed
            self._log_odds = 0.0


def _log_student_t(sigmas: float) -> float:
    """Return the log-density of Student's t with three degrees of freedom, up to a constant."""
    return -2 * math.log1p(sigmas * sigmas / 3)

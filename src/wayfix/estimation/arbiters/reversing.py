"""Some odometry counts reversing as forward motion. Then it is the prediction that errs, and not the localizer."""

import math

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Estimate
from wayfix.core.reliability import BELIEVED, DEGRADED_ERROR, expected_error
from wayfix.estimation.particles.motion import PROOF_OF_REVERSE

PLAY = 0.1  # m by which a pose may differ from the mirror image of the odometry's step, beyond that step's length
ONE_STEP = PROOF_OF_REVERSE * 2 / 3  # the most that one step proves, since a jump to a wrong place is one step too


class ReverseWatch:
    """Follows one localizer."""

    def __init__(self) -> None:
        self._last: tuple[Floats, Floats] | None = None  # its last sure pose, and the odometry then
        self._backed = 0.0  # m

    def sees_reversing(self, estimate: Estimate, odometry: Floats) -> bool:
        """Whether it has just gone backwards by about as much as the odometry has counted forwards."""
        if estimate.status not in BELIEVED or expected_error(estimate.covariance) > DEGRADED_ERROR:
            return False
        (pose, then), self._last = self._last or (estimate.pose, odometry), (estimate.pose, odometry)
        moved, told = se2.between(pose, estimate.pose), float(se2.between(then, odometry)[0])
        mirrored = told >= 0 and math.hypot(moved[0] + told, moved[1]) < PLAY + told
        backed = self._backed + min(-moved[0], told, ONE_STEP)
        self._backed = min(max(backed, 0.0), 2 * PROOF_OF_REVERSE) if mirrored else 0.0
        return bool(self._backed > PROOF_OF_REVERSE and moved[0] < 0)

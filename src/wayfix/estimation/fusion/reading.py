"""What the estimator is told."""

from typing import NamedTuple

from wayfix.core.evidence import INFORMATION, Evidence
from wayfix.core.messages import Estimate
from wayfix.estimation.odometry.odometer import Moment

COARSE = 0.7  # m of error, beyond which a sensor cannot tell a pose from one that is lost


class Reading(NamedTuple):
    sensor: str
    moment: Moment
    evidence: Evidence
    period: float
    """The seconds that it speaks for."""
    claim: Estimate | None = None
    """Where the sensor's own localizer has the base, if it knows."""

    @property
    def alarm(self) -> bool:
        """With no evidence: that localizer has found its pose contradicted, and has no other."""
        return not self.evidence

    @property
    def is_coarse(self) -> bool:
        along_x_and_y = self.evidence.components[:, INFORMATION] + self.evidence.components[:, INFORMATION + 4]
        return not self.alarm and bool(along_x_and_y.max() < 2 / COARSE**2)

"""One sensor's evidence at one moment, as the estimator takes it."""

from typing import NamedTuple

from wayfix.core.evidence import INFORMATION, Evidence
from wayfix.core.messages import Estimate
from wayfix.estimation.odometry.odometer import Moment

COARSE_ERROR = 0.7  # m, beyond which a sensor cannot tell a good pose from a bad one
CURRENT_FOR = 1.5  # s for which a reading speaks of the present: a little over the period of a slow sensor


class Reading(NamedTuple):
    sensor: str
    moment: Moment
    evidence: Evidence
    period: float
    """The usual seconds between this sensor's readings."""
    claim: Estimate | None = None
    """Where the sensor's own localizer has the base, if it knows."""
    reads: frozenset[str] = frozenset()
    """The devices whose data it was made from."""
    is_alone: bool = False
    """Whether this is the filter's only sensor."""

    @property
    def alarm(self) -> bool:
        """Whether it has no evidence, because that localizer has found its pose contradicted and has no other."""
        return not self.evidence

    @property
    def is_coarse(self) -> bool:
        along_x_and_y = self.evidence.components[:, INFORMATION] + self.evidence.components[:, INFORMATION + 4]
        return not self.alarm and bool(along_x_and_y.max() < 2 / COARSE_ERROR**2)

    def is_current(self, now: Moment) -> bool:
        return not self.alarm and abs(now.seconds - self.moment.seconds) <= CURRENT_FOR

    def shares_data_with(self, other: "Reading") -> bool:
        """Return whether another sensor's reading was made from the same pictures or scans."""
        return other.sensor != self.sensor and bool(self.reads & other.reads)

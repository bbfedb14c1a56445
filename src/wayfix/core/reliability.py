"""The one scale on which localizers are compared."""

import math

from wayfix.core.arrays import Floats
from wayfix.core.messages import Estimate, Status

BELIEVED = (Status.TRACKING, Status.DEGRADED)
DEGRADED_ERROR, LOST_ERROR = 0.25, 1.5  # m of expected error


def expected_error(covariance: Floats) -> float:
    """The root mean square position error in metres."""
    return math.sqrt(max(covariance.item(0, 0) + covariance.item(1, 1), 0.0))


def rated(stamp: int, pose: Floats, covariance: Floats, status: Status, source: str, note: str = "") -> Estimate:
    """An estimate with reliability 1 / (1 + expected error), and a status no better than that error allows."""
    error = expected_error(covariance)
    if status in BELIEVED and error > DEGRADED_ERROR:
        status = Status.LOST if error > LOST_ERROR else Status.DEGRADED
    believed = status in BELIEVED
    return Estimate(stamp, pose, covariance, 1 / (1 + error) if believed else 0.0, status, source, note)

"""The one scale on which localizers are compared, and the one meaning of a status.

The status is about the pose, not about the scene. `tracking` means that an error over MAX_TRACKING_ERROR is less likely
than MAX_TRACKING_RISK. Every other status comes with its cause.
"""

import math
from dataclasses import replace

from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause
from wayfix.core.messages import Estimate, Status

BELIEVED = (Status.TRACKING, Status.DEGRADED)

MAX_TRACKING_ERROR = 0.5  # m
MAX_TRACKING_RISK = 0.01
MAX_HEADING_VARIANCE = 0.1  # rad^2: about 18 degrees, beyond which the heading counts as unknown
DEGRADED_ERROR = 0.25  # m of expected error, at about which `tracking` ends
LOST_ERROR = 1.5  # m of expected error, beyond which a pose is of no use for driving
COARSE_LOST_ERROR = 5.0  # m, the same while a coarse sensor such as GPS keeps measuring the pose

# The radius that holds 99 % of a Gaussian, in its largest standard deviation.
RADIUS_99_OF_A_LINE = 2.576
RADIUS_99_OF_A_CIRCLE = 3.035

# For a localizer that names no cause.
USUAL_CAUSES = {
    Status.INITIALIZING: Cause.NO_POSE,
    Status.DEGRADED: Cause.UNCONFIRMED,
    Status.LOST: Cause.CONTRADICTED,
}


def expected_error(covariance: Floats) -> float:
    """Return the root mean square position error in metres."""
    return math.sqrt(max(covariance.item(0, 0) + covariance.item(1, 1), 0.0))


def radius_99(covariance: Floats) -> float:
    """Return the position error in metres that is exceeded once in a hundred times. It is right to 2 %."""
    xx = covariance.item(0, 0)
    yy = covariance.item(1, 1)
    largest = (xx + yy) / 2 + math.hypot((xx - yy) / 2, covariance.item(0, 1))
    if not largest > 0:
        return 0.0
    roundness = max(xx + yy - largest, 0.0) / largest
    sigmas = RADIUS_99_OF_A_LINE + (RADIUS_99_OF_A_CIRCLE - RADIUS_99_OF_A_LINE) * roundness**1.7
    return float(sigmas * math.sqrt(largest))


def cause_of(estimate: Estimate) -> str:
    """Return why an estimate is not `tracking`, even if its maker has not said so. It is empty while `tracking`."""
    if estimate.status == Status.TRACKING:
        return ""
    return estimate.cause or str(USUAL_CAUSES[estimate.status])


def with_floor(estimate: Estimate, floor: str, *, is_needed: bool) -> Estimate:
    """Return an estimate on a floor. Where one `is_needed` and none is known, the pose cannot be `tracking`."""
    if is_needed and not floor and estimate.status is Status.TRACKING:
        return replace(estimate, floor=floor, status=Status.DEGRADED, cause=str(Cause.UNKNOWN_FLOOR))
    return estimate if estimate.floor == floor else replace(estimate, floor=floor)


def rated(
    stamp: int, pose: Floats, covariance: Floats, status: Status, source: str, note: str = "", cause: str = ""
) -> Estimate:
    """Return an estimate with reliability 1 / (1 + expected error), and a status no better than its covariance allows.

    `cause` is what most limits the pose. It is passed on if the status is not `tracking`.
    """
    error = expected_error(covariance)
    if status in BELIEVED and radius_99(covariance) > MAX_TRACKING_ERROR:
        limit = COARSE_LOST_ERROR if cause == Cause.COARSE else LOST_ERROR
        status = Status.LOST if error > limit else Status.DEGRADED
        cause = cause or Cause.COARSE
    cause = "" if status is Status.TRACKING else cause or USUAL_CAUSES[status]
    reliability = 1 / (1 + error) if status in BELIEVED else 0.0
    return Estimate(stamp, pose, covariance, reliability, status, source, note, cause=str(cause))

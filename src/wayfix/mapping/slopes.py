"""The height and tilt of the base along a drive with a 3-D lidar, which planar SLAM leaves out."""

from itertools import pairwise

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Imu, Odometry, PointCloud
from wayfix.graph.catalogue import CLOUD_ODOMETRY
from wayfix.mapping.drive import Drive
from wayfix.mapping.operators import Operators

MIN_TILT = 0.04  # rad. Less may be the odometry's drift, and a ramp for wheelchairs has more.
MIN_SLOPE_LENGTH = 2.0  # m of driving at such a tilt, which a threshold or a pothole does not reach
MAX_TILT_RATE = 0.1  # rad/s. Mapping de-skews in the plane, so more would bend a sweep by 20 cm at 20 m.


def find_slopes(drive: Drive) -> dict[int, Floats]:
    """Return the base's z, roll and pitch by cloud odometry, for the stamp of each sweep that is fit to map.

    The result is empty for level ground, which is better taken as exactly level than as the odometry has it.
    """
    operators = Operators(drive, [CLOUD_ODOMETRY], drive.streams(PointCloud, Odometry, Imu))
    if CLOUD_ODOMETRY not in operators:
        return {}
    totals: list[Odometry] = []
    for step in operators.play_all():
        if any(isinstance(message, PointCloud) for _, message in step.messages):
            totals += [total for total in operators.sent(CLOUD_ODOMETRY, Odometry)[:1] if len(total.off_plane)]
    if not _has_slope(totals):
        return {}
    return {total.stamp: total.off_plane for total, following in pairwise(totals) if _is_steady(total, following)}


def _is_steady(total: Odometry, following: Odometry) -> bool:
    change = np.linalg.norm(following.off_plane[1:] - total.off_plane[1:])
    return bool(change < MAX_TILT_RATE * (following.stamp - total.stamp) / SECOND)


def _has_slope(totals: list[Odometry]) -> bool:
    tilted_since: Floats | None = None  # the place where the present tilt began
    for total in totals:
        if np.linalg.norm(total.off_plane[1:]) < MIN_TILT:
            tilted_since = None
        elif tilted_since is None:
            tilted_since = total.pose[:2]
        elif np.linalg.norm(total.pose[:2] - tilted_since) > MIN_SLOPE_LENGTH:
            return True
    return False

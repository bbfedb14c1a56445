"""The height and tilt of the base along a drive with a 3-D lidar, which planar SLAM leaves out."""

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import Imu, Odometry, PointCloud
from wayfix.graph.catalogue import CLOUD_ODOMETRY
from wayfix.mapping.drive import Drive
from wayfix.mapping.operators import Operators

MIN_TILT = 0.04  # rad. Less may be the odometry's drift, and a ramp for wheelchairs has more.
MIN_SLOPE_LENGTH = 2.0  # m of driving at such a tilt, which a threshold or a pothole does not reach


def find_slopes(drive: Drive) -> dict[int, Floats]:
    """Return the base's z, roll and pitch by cloud odometry, for each stamp that it has them for.

    The result is empty for level ground, which is better taken as exactly level than as the odometry has it.
    """
    operators = Operators(drive, [CLOUD_ODOMETRY], drive.streams(PointCloud, Odometry, Imu))
    if CLOUD_ODOMETRY not in operators:
        return {}
    totals: list[Odometry] = []
    for _ in operators.play_all():
        totals += [total for total in operators.sent(CLOUD_ODOMETRY, Odometry) if len(total.off_plane)]
    return {total.stamp: total.off_plane for total in totals} if _has_slope(totals) else {}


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

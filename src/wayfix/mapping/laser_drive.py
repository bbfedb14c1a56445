"""A drive's scans, through laser odometry."""

from collections.abc import Iterator

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import Beams, Odometry, Scan
from wayfix.estimation.odometry.track import OdometryTrack
from wayfix.mapping.drive import Drive
from wayfix.sensors.laser.beams import to_beams
from wayfix.sensors.laser.odometry import LaserOdometry

FARTHEST = 30.0  # m


def laser_steps(drive: Drive, odometry: LaserOdometry) -> Iterator[tuple[Floats, Beams]]:
    """For each scan the wheels' total, and its beams with their pose and local map."""
    if Scan not in drive.kinds():
        raise InputError(drive.name, "it has no laser scans", "`wayfix info` lists what it holds.")
    wheels = OdometryTrack()
    for message in drive.messages():
        if isinstance(message, Odometry):
            wheels.add(message)
        elif isinstance(message, Scan):
            beams = to_beams(message, drive.robot.mount_of(message), wheels.velocity(), farthest=FARTHEST)
            total = wheels.at(beams.stamp) if wheels and not wheels.has_stopped(beams.stamp) else None
            yield np.zeros(3) if total is None else total, odometry.step(total, beams)

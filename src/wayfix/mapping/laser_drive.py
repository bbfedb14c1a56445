"""A drive's scans, through laser odometry."""

from collections.abc import Iterator

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import Beams, Odometry, PointCloud, Scan
from wayfix.core.robot import Mount
from wayfix.estimation.odometry.track import OdometryTrack
from wayfix.mapping.drive import Drive
from wayfix.sensors.laser.beams import to_beams
from wayfix.sensors.laser.odometry import LaserOdometry
from wayfix.sensors.laser.slices import slice_cloud

FARTHEST = 30.0  # m


def beams_of(sweep: Scan | PointCloud, mount: Mount, velocity: Floats) -> Beams:
    if isinstance(sweep, Scan):
        return to_beams(sweep, mount, velocity, farthest=FARTHEST)
    return slice_cloud(sweep, mount, velocity, farthest=FARTHEST)


def laser_steps(drive: Drive, odometry: LaserOdometry) -> Iterator[tuple[Floats, Beams]]:
    """For each scan the wheels' total, and its beams with their pose and local map."""
    if not drive.laser:
        raise InputError(drive.name, "it has no laser scans", "`wayfix info` lists what it holds.")
    wheels = OdometryTrack()
    for message in drive.messages():
        if isinstance(message, Odometry):
            wheels.add(message)
        elif isinstance(message, drive.laser):
            beams = beams_of(message, drive.robot.mount_of(message), wheels.velocity())
            total = wheels.at(beams.stamp) if wheels and not wheels.has_stopped(beams.stamp) else None
            yield np.zeros(3) if total is None else total, odometry.step(total, beams)

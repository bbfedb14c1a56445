"""`wayfix map grid`."""

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser_drive import laser_steps
from wayfix.mapping.laser_slam import LaserSlam
from wayfix.mapping.occupancy import draw
from wayfix.mapping.returns import ReturnsLog
from wayfix.mapping.trajectory import Trajectory
from wayfix.sensors.laser.odometry import LaserOdometry, LaserOdometrySettings
from wayfix.site.grid import OCCUPIED, Grid


def build_grid(drive: Drive, resolution: float, start: Floats) -> tuple[Grid, Trajectory]:
    """`start` is the pose of the first scan, which sets the frame."""
    odometry = LaserOdometry(LaserOdometrySettings())
    slam, returns = LaserSlam(odometry, start), ReturnsLog(resolution, odometry.settings.range_sigma)
    for _, beams in laser_steps(drive, odometry):
        slam.add(beams)
        returns.add(beams)
    trajectory = slam.finish()
    grid = draw(returns.all, trajectory.poses, resolution, se2.pose()).grid
    if not (grid.cells == OCCUPIED).any():
        raise InputError(drive.name, "its scans show no walls", "Check the laser's ranges, and record a longer drive.")
    return grid, trajectory

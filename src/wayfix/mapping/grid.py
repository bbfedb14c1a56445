"""`wayfix map grid`: an occupancy grid from a drive with a laser."""

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser_drive import LaserFrontEnd, laser_streams
from wayfix.mapping.laser_slam import LaserSlam
from wayfix.mapping.occupancy import draw
from wayfix.mapping.operators import missing_operator
from wayfix.mapping.returns import ReturnsLog
from wayfix.mapping.trajectory import Trajectory
from wayfix.site.grid import OCCUPIED, Grid


def build_grid(drive: Drive, resolution: float, start: Floats) -> tuple[Grid, Trajectory]:
    """Find the trajectory by graph SLAM, and draw the scans along it.

    `resolution` is the side of a cell in metres. `start` is the pose of the first scan, which sets the map's frame.
    """
    front_end = LaserFrontEnd(drive, laser_streams(drive))
    slam = LaserSlam(front_end.odometry, start)
    returns = ReturnsLog(resolution, front_end.odometry.settings.range_sigma)
    for _ in front_end.play_all():
        for beams in front_end.scans():
            slam.add(beams)
            returns.add(beams)
    if not returns.all:
        raise missing_operator(drive, "laser")
    trajectory = slam.finish()
    grid = draw(returns.all, trajectory.poses, resolution, se2.pose()).grid
    if not (grid.cells == OCCUPIED).any():
        raise InputError(drive.name, "its scans show no walls", "Check the laser's ranges, and record a longer drive.")
    return grid, trajectory

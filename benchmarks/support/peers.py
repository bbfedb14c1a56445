"""PyPI's `amcl` package, a binding of Nav2's filter, driven as Nav2's node drives it."""

import time
from collections.abc import Iterator

import amcl
import numpy as np

from wayfix import Beams
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.site.grid import Grid


class Amcl:
    def __init__(
        self, grid: Grid, particles: tuple[int, int], beams: int, sigma_hit: float, z_hit: float, alpha: float = 0.2
    ) -> None:
        """`alpha` is the value of all five parameters of the motion noise. The default is Nav2's."""
        self.seconds = 0.0  # of processor time in the filter, without converting its arguments
        motion = amcl.MotionParameters(alpha1=alpha, alpha2=alpha, alpha3=alpha, alpha4=alpha, alpha5=alpha)
        laser = amcl.LaserParameters(
            z_hit=z_hit, z_short=0.05, z_max=0.05, z_rand=1 - z_hit, sigma_hit=sigma_hit,
            lambda_short=0.1, chi_outlier=0.0, max_beams=beams,
        )  # fmt: skip
        self.filter = amcl.AMCL(*particles, 0.0, 0.0, motion, laser, "differential")
        cells = np.array([0, 100, -1, 0])[grid.cells].tolist()
        corner = grid.origin[:2] + grid.resolution / 2  # it takes the origin for the middle of a cell
        self.filter.set_map(amcl.create_occupancy_grid_from_list(cells, grid.resolution, *corner))

    def start_at(self, pose: Floats, origin: Floats) -> None:
        self.filter.set_initial_pose(amcl.Vector3D(*pose), amcl.Matrix3D())
        self.filter.set_laser_pose(amcl.Vector3D(*origin, 0.0))

    def pose(self) -> Floats:
        mean = self.filter.get_pose_mean()
        return np.array([mean.x, mean.y, mean.theta])

    def follow(self, start: Floats, steps: list[tuple[Floats, Beams]]) -> Iterator[Floats]:
        """A pose for each scan, with an update every 0.1 m or 0.2 rad."""
        pose = start
        then = steps[0][0]  # the odometry at the last update
        self.start_at(start, steps[0][1].origin)
        self.filter.update(*self.prepare(*steps[0]))
        for odometry, beams in steps:
            step = se2.between(then, odometry)
            if np.hypot(*step[:2]) > 0.1 or abs(step[2]) > 0.2:
                arguments = self.prepare(odometry, beams)
                before = time.process_time()
                self.filter.update(*arguments)
                self.seconds += time.process_time() - before
                pose = self.pose()
                then = odometry
            yield se2.compose(pose, se2.between(then, odometry))

    @staticmethod
    def prepare(odometry: Floats, beams: Beams) -> tuple[object, object]:
        """The arguments of `filter.update`, whose conversion is not the filter's time."""
        rays = (beams.ends - beams.origin) @ [1, 1j]
        polar = np.column_stack([np.abs(rays), np.angle(rays)]).tolist()
        polar += [[30.0, 0.0]] * (180 - len(polar))  # no returns: it never ends on fewer beams than it is to use
        return amcl.create_laser_scan_from_list(polar, 30.0), amcl.Vector3D(*odometry)

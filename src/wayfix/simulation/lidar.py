"""A simulated planar laser, which takes time to sweep while the robot moves."""

import math

import numpy as np

from wayfix.core.messages import SECOND, Scan
from wayfix.simulation.drive import Drive
from wayfix.simulation.flaws import Flaws
from wayfix.simulation.floor import Floor, cast_at_discs
from wayfix.simulation.people import Crowd
from wayfix.simulation.scenario import Lidar

DROPOUT = 0.005  # the share of beams that get no echo
WARMING = 20.0  # s over which an error that all beams share changes


def sweep(
    lidar: Lidar, floor: Floor, crowd: Crowd, robot: Drive, stamp: int, rng: np.random.Generator, flaws: Flaws
) -> Scan:
    index = np.arange(int(lidar.field_of_view / lidar.step) + 1)
    angle_min = -lidar.field_of_view / 2
    time_increment = lidar.step / math.tau / lidar.rate
    x, y, yaw = robot.at(stamp / SECOND + index * time_increment).T
    x_axis, y_axis, _, origin = [1, 1j] @ flaws.true_mount(lidar.mount).matrix()[:2]
    bearings = angle_min + index * lidar.step
    directions = np.exp(1j * yaw) * (x_axis * np.cos(bearings) + y_axis * np.sin(bearings))
    origins = x + 1j * y + np.exp(1j * yaw) * origin
    level = np.abs(directions)
    walls = floor.cast(origins, directions / level)
    people = cast_at_discs(origins, directions / level, *crowd.discs(lidar.mount.z))
    errors = flaws.noise(len(index), rng) + flaws.wander("warmth", stamp / SECOND, WARMING) / 2
    ranges = np.minimum(walls, people) / level + lidar.noise * errors
    ranges[(ranges > lidar.range) | (rng.random(len(index)) < DROPOUT)] = np.inf
    return Scan(stamp, ranges.astype(np.float32), angle_min, lidar.step, 0.02, lidar.range, time_increment)

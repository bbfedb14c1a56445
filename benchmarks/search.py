"""Processor time of a whole global search on intel."""

import time

import numpy as np

from benchmarks.support.common import DATA, laser_log, table
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.search import Search
from wayfix.site.ros_map import read_ros_map


def main() -> None:
    grid = read_ros_map(DATA / "laser" / "intel" / "map.yaml")
    search = Search(Walls(grid), 0.02)
    times = []
    for _, beams in laser_log("intel", "crowd00")[1][::500]:
        before = time.process_time()
        list(search.everywhere(beams))
        times.append(time.process_time() - before)
    table(
        ["global search on intel", "median, s", "worst, s"],
        [[f"{len(times) - 1} scans", np.median(times), max(times[1:])]],
    )

"""Processor time of a whole global search on intel, and the start of `dlm` on a map of 4,000 x 12,000 cells."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.replay_speed import measure
from benchmarks.support.common import DATA, laser_arguments, laser_log, table
from wayfix.core.files.text import read_lines
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.search import Search
from wayfix.site.grid import Grid
from wayfix.site.ros_map import read_ros_map, write_ros_map


def main() -> None:
    grid = read_ros_map(DATA / "laser" / "intel" / "map.yaml")
    search, times = Search(Walls(grid), 0.02), []
    for _, beams in laser_log("intel", "crowd00")[1][::500]:
        before = time.process_time()
        list(search.everywhere(beams))
        times.append(time.process_time() - before)
    table(
        ["global search on intel", "median, s", "worst, s"],
        [[f"{len(times) - 1} scans", np.median(times), max(times[1:])]],
    )

    _, log, *_, start = laser_arguments("intel", "crowd00")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_ros_map(
            folder / "map.yaml", Grid(np.tile(grid.cells, (6, 20))[:4000, :12000], grid.resolution, grid.origin)
        )
        (folder / "log").write_text("".join(line for number, line in read_lines(Path(str(log))) if number <= 5))
        seconds, memory = measure(["replay", folder / "log", "--map", folder / "map.yaml", "--start", start])
    table(
        ["4,000 x 12,000 cells", "s", "MB"],
        [["`wayfix replay` of five scans, whole", f"{seconds:.1f}", f"{memory:.0f}"]],
    )

"""The first `wayfix demo`, and the first pose on a large map."""

import compileall
import os
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import yaml

from benchmarks.support.common import WAYFIX, detail, table
from benchmarks.support.robot import LASER, running, write_dataflow
from wayfix.core.installation import BUNDLE
from wayfix.site.grid import Grid
from wayfix.site.ros_map import read_ros_map, write_ros_map

LAB = BUNDLE / "maps" / "lab" / "map.yaml"


def first_demo(root: Path) -> tuple[float, float]:
    """Its seconds, and the longest time in which it printed nothing."""
    compileall.compile_dir(root / "src", quiet=1)  # as an install does
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": str(root / "src"), "PYTHONUNBUFFERED": "1"}
        times = [time.monotonic()]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen([*WAYFIX, "demo"], cwd=folder, env=env, **pipes) as demo:
            times += [time.monotonic() for _ in demo.stdout]
        if demo.returncode:
            raise RuntimeError(f"the demo of {root} failed")
        times.append(time.monotonic())
    return times[-1] - times[0], np.diff(times).max()


def write_with_map(site: Path, folder: Path) -> None:
    write_dataflow(folder, LASER)
    graph = yaml.safe_load((folder / "dataflow.yml").read_text())
    graph["env"]["map"] = str(site)
    (folder / "dataflow.yml").write_text(yaml.safe_dump(graph))


def first_pose(site: Path) -> float:
    with running(partial(write_with_map, site)) as robot:
        return robot.first_pose


def main() -> None:
    seconds, silence = first_demo(BUNDLE)
    detail(["first `wayfix demo`, s", "longest silence, s"], [[f"{seconds:.1f}", f"{silence:.1f}"]])

    lab = read_ros_map(LAB)
    cells = np.pad(lab.cells, [(0, 4000 - len(lab.cells)), (0, 12000 - lab.cells.shape[1])], "wrap")
    cells[-1, -64:] = np.random.default_rng().integers(2, size=64)  # so that it is new to the cache
    with tempfile.TemporaryDirectory() as folder:
        write_ros_map(large := Path(folder) / "map.yaml", Grid(cells, lab.resolution, lab.origin))
        rows = {
            "lab, the best of three": min(first_pose(LAB) for _ in range(3)),
            "large, the first time": first_pose(large),
            "large, from the cache, the best of three": min(first_pose(large) for _ in range(3)),
        }
    table(["map", "first pose, s"], [[name, f"{seconds:.1f}"] for name, seconds in rows.items()])

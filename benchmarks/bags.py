"""One drive as six forms of bag; a real 3-D lidar in its makers' layouts; a simulated gyro on wheels that slip."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.support.common import DATA, detail, in_parallel, run, run_into, table
from benchmarks.support.lidars import MAKES, standing_lidar
from benchmarks.support.slipping import heading_drift, slipping_drive
from wayfix.core import se2, se3
from wayfix.io.results.poses import POSES, read_poses
from wayfix.mapping.cloud import cloud_from_file, read_cloud_file
from wayfix.site.cloud import write_cloud

FORMS = "plain", "cloud", "multi-echo", "no-odometry", "twist-only", "map-inside"
SEEDS = range(100, 130)


def form(name: str) -> list[object]:
    forms = DATA / "bags" / "forms"
    site = DATA / "laser" / "fr079"
    given = ["--start", (site / "start.txt").read_text(), *["--map", site / "map.yaml"] * (name != "map-inside")]
    error = run("replay", forms / name, *given, "--reference", forms / "reference.tum")["error"]
    return [name, error["median"], error["lost"]]


def layout(make: str, work: Path) -> list[object]:
    pair = DATA / "clouds" / "lidar-pair"
    out = work / f"{make} result"
    bag = standing_lidar(work / make, make, read_cloud_file(pair / "source.ply"), 5)
    run_into(out, "replay", bag, "--map", work, "--start", "0,0,0")
    last = read_poses(out / POSES)[-1]
    published = se3.to_planar(np.loadtxt(pair / "T_target_source.txt"))
    x, y, yaw = se2.between(published, se2.pose(last["x"], last["y"], last["yaw"]))
    return [make, float(np.hypot(x, y)), float(np.degrees(abs(yaw)))]


def drift(stops: bool) -> list[object]:
    wheels, gyro = np.array([heading_drift(slipping_drive(seed, stops=stops)) for seed in SEEDS]).T
    shares = gyro / wheels
    return ["now and then" if stops else "never", *map(np.median, (wheels, gyro, shares)), shares.max()]


def main() -> None:
    table(["form", "median", "lost"], in_parallel(form, FORMS))
    with tempfile.TemporaryDirectory() as work:
        write_cloud(Path(work, "cloud.npz"), cloud_from_file(DATA / "clouds" / "lidar-pair" / "target.ply"))
        detail(["layout", "metres off", "degrees off"], (layout(make, Path(work)) for make in MAKES))
    table(["the robot stops", "wheels, rad", "with the gyro", "share", "worst share"], map(drift, (True, False)))

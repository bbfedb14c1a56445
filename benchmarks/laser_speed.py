"""Processor time on intel's scans, on one core, beside the `amcl` package."""

import time

import numpy as np

from benchmarks.blocked import START_COVARIANCE, errors, follow
from benchmarks.support.common import DATA, detail, laser_log, table
from benchmarks.support.peers import Amcl
from wayfix.sensors.laser.dlm import Dlm, DlmSettings
from wayfix.sensors.laser.mcl import Mcl, MclSettings
from wayfix.site.ros_map import read_ros_map

NAV2 = 3  # times as fast as the package, as measured by others in one run


def milliseconds(localizer: Dlm | Mcl, case: str) -> float:
    """The mean over the scans taken on the move, searches included: scans at rest cost less."""
    start, steps = laser_log("intel", case)
    localizer.start_at(start, START_COVARIANCE)
    times = []
    for odometry, beams in steps:
        before = time.process_time()
        localizer.step(odometry, beams)
        if np.abs(localizer.pacing.step).sum() > 0.05:
            times.append(time.process_time() - before)
    return 1000 * float(np.mean(times[20:]))


def main() -> None:
    grid = read_ros_map(DATA / "laser" / "intel" / "map.yaml")
    rng = np.random.default_rng(0)
    start, steps = laser_log("intel", "crowd00")
    peer = Amcl(grid, (2000, 2000), beams=60, sigma_hit=0.2, z_hit=0.5)
    peer.start_at(start, steps[0][1].origin)
    updates = [peer.prepare(*step) for step in steps[:1500:10]]  # far enough apart that each is an update
    before = time.process_time()
    for update in updates:
        peer.filter.update(*update)
    theirs = 1000 * (time.process_time() - before) / len(updates)
    mcl = Mcl(grid, MclSettings(particles=2000, min_particles=2000, beams=60), rng)
    rows = {
        "`amcl` package, 2,000 particles, 60 beams": theirs,
        "`mcl`, 2,000 particles, 60 beams": milliseconds(mcl, "crowd00"),
    }
    for case in ("crowd00", "crowd60"):
        runs = [milliseconds(Dlm(grid, DlmSettings(), rng), case) for _ in range(3)]
        rows[f"`laser_odometry` and `dlm`, {case}"] = min(runs)
    detail(["update", "ms"], [(name, f"{ms:.2f}") for name, ms in rows.items()])

    drives = {}
    for particles, beams, sigma_hit in (200, 180, 0.05), (200, 180, 0.1), (50, 60, 0.1):
        peer = Amcl(grid, (particles, particles), beams, sigma_hit, z_hit=0.9)
        error = np.median(errors("intel", steps, peer.follow(start, steps)))
        drives[f"`amcl` package, {particles} particles, {beams} beams, `sigma_hit` {sigma_hit}"] = error, peer.seconds
    best = min(drives.values())[1]
    ours = {
        "`mcl`, 50 particles, 60 beams": Mcl(grid, MclSettings(particles=50, min_particles=50, beams=60), rng),
        "`mcl`": Mcl(grid, MclSettings(), rng),
        "`laser_odometry` and `dlm`": Dlm(grid, DlmSettings(), rng),
    }
    for name, localizer in ours.items():
        before = time.process_time()
        poses = list(follow(localizer, start, steps))
        seconds = time.process_time() - before
        drives[name] = np.median(errors("intel", steps, poses)), seconds
    table(
        ["the whole drive", "median error", "s", "times as fast as the package's most accurate", "as Nav2, estimated"],
        [
            [name, e, f"{s:.1f}", f"{best / s:.1f}", f"{best / s / NAV2:.1f}" * (name in ours)]
            for name, (e, s) in drives.items()
        ],
    )

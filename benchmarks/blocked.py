"""Error against the blocked share of the beams, seed 0: the median in metres / the share over 0.5 m off. The `amcl`
package has 200 particles, 180 beams, sigma_hit 0.1, z_hit 0.9, and an update every 0.1 m or 0.2 rad.
It also draws docs/blocked.svg."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.support.common import DATA, laser_log, save_plot, table
from benchmarks.support.peers import Amcl
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND
from wayfix.sensors.laser.dlm import Dlm, DlmSettings
from wayfix.sensors.laser.mcl import Mcl, MclSettings
from wayfix.site.ros_map import read_ros_map
from wayfix.tools.report.metrics import pair

SHARES, NAMES = (0, 35, 60, 75), ("amcl package", "mcl", "dlm")


def poses(name: str, building: str, start: Floats, steps: list) -> Iterator[Floats]:
    grid = read_ros_map(DATA / "laser" / building / "map.yaml")
    if name != "amcl package":
        kind, settings = (Mcl, MclSettings()) if name == "mcl" else (Dlm, DlmSettings())
        localizer = kind(grid, settings, np.random.default_rng(0))
        localizer.start_at(start, np.diag([0.2, 0.2, 0.1]) ** 2)
        yield from (localizer.step(*step).pose for step in steps)
        return
    peer, pose, then = Amcl(grid, (200, 200), beams=180, sigma_hit=0.1, z_hit=0.9), start, steps[0][0]
    peer.start_at(start, steps[0][1].origin)
    peer.filter.update(*peer.prepare(*steps[0]))
    for odometry, beams in steps:
        step = se2.between(then, odometry)
        if np.hypot(*step[:2]) > 0.1 or abs(step[2]) > 0.2:
            peer.filter.update(*peer.prepare(odometry, beams))
            pose, then = peer.pose(), odometry
        yield se2.compose(pose, se2.between(then, odometry))


def errors_of(case: tuple[str, str, int]) -> Floats:
    building, name, share = case
    reference = read_tum(DATA / "laser" / building / "reference.tum")
    start, steps = laser_log(building, f"crowd{share:02d}")
    ours, theirs = pair(np.array([beams.stamp / SECOND for _, beams in steps]), reference[:, 0])
    found = np.array(list(poses(name, building, start, steps)))
    return np.hypot(*(found[ours, :2] - reference[theirs, 1:3]).T)


def main() -> None:
    figure, plots = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
    rows, buildings = [], ("intel", "fr079")
    cases = list(product(buildings, NAMES, SHARES))
    with ProcessPoolExecutor() as pool:
        found = dict(zip(cases, pool.map(errors_of, cases), strict=True))
    for building, plot in zip(buildings, plots, strict=True):
        errors = {name: [found[building, name, share] for share in SHARES] for name in NAMES}
        for name, runs in errors.items():
            rows.append([building, name, *(f"{np.median(e):.3f} / {np.mean(e > 0.5):.1%}" for e in runs)])
            plot.semilogy(SHARES, list(map(np.median, runs)), "o-", label=name)
        plot.set(title=building, xlabel="beams blocked, %", xticks=SHARES)
    plots[0].set_ylabel("median error, m")
    plots[0].legend()
    save_plot(figure, "blocked.svg")
    table(["building", "localizer", *(f"{share} %" for share in SHARES)], rows)

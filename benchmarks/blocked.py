"""Error against the blocked share of the beams, seed 0: the median in metres / the share over 0.5 m off. The `amcl`
package has 200 particles, 180 beams, sigma_hit 0.1, z_hit 0.9, and an update every 0.1 m or 0.2 rad. It is run with
Nav2's motion noise, and at the best of a small grid for each case. This also draws docs/blocked.svg."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import accumulate, pairwise, product

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.support.common import DATA, laser_log, save_plot, table
from benchmarks.support.peers import Amcl
from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND, Beams
from wayfix.sensors.laser.dlm import Dlm, DlmSettings
from wayfix.sensors.laser.mcl import Mcl, MclSettings
from wayfix.site.ros_map import read_ros_map
from wayfix.tools.report.metrics import LOST, pair

BUILDINGS = "intel", "fr079"
SHARES = 0, 35, 60, 75  # per cent of the beams
USUAL_ALPHA = 0.2  # Nav2's default for the motion noise
ALPHAS = 0.005, 0.02, 0.05, USUAL_ALPHA
USUAL_AMCL = "amcl package, alphas 0.2"
TUNED_AMCL = "amcl package, best alphas"
NAMES = USUAL_AMCL, TUNED_AMCL, "mcl", "dlm"
START_COVARIANCE = np.diag([0.2, 0.2, 0.1]) ** 2
Steps = list[tuple[Floats, Beams]]


def paired(building: str, steps: Steps) -> tuple[Ints, Floats]:
    """The scans that have a reference pose, and those poses."""
    reference = read_tum(DATA / "laser" / building / "reference.tum")
    ours, theirs = pair(np.array([beams.stamp / SECOND for _, beams in steps]), reference[:, 0])
    return ours, reference[theirs, 1:4]


def errors(building: str, steps: Steps, poses: Iterable[Floats]) -> Floats:
    scans, reference = paired(building, steps)
    return np.hypot(*(np.array(list(poses))[scans, :2] - reference[:, :2]).T)


def with_reversing(building: str, steps: Steps) -> Steps:
    """fr079's odometry counts reversing as driving forward, which loses the package for good. The reference tells."""
    moves = np.array([se2.between(a, b) for (a, _), (b, _) in pairwise(steps)])
    for (i, a), (j, b) in pairwise(zip(*paired(building, steps), strict=True)):
        if se2.between(a, b)[0] < -0.02 and se2.between(steps[i][0], steps[j][0])[0] > 0.02:
            moves[i:j, :2] *= -1
    return list(zip(accumulate(moves, se2.compose, initial=steps[0][0]), (beams for _, beams in steps), strict=True))


def follow(localizer: Dlm | Mcl, start: Floats, steps: Steps) -> Iterator[Floats]:
    localizer.start_at(start, START_COVARIANCE)
    return (localizer.step(*step).pose for step in steps)


def amcl_errors(building: str, share: int, alpha: float) -> Floats:
    grid = read_ros_map(DATA / "laser" / building / "map.yaml")
    start, steps = laser_log(building, f"crowd{share:02d}")
    peer = Amcl(grid, (200, 200), beams=180, sigma_hit=0.1, z_hit=0.9, alpha=alpha)
    return errors(
        building, steps, peer.follow(start, with_reversing(building, steps) if building == "fr079" else steps)
    )


def our_errors(building: str, share: int, name: str) -> Floats:
    grid = read_ros_map(DATA / "laser" / building / "map.yaml")
    start, steps = laser_log(building, f"crowd{share:02d}")
    rng = np.random.default_rng(0)
    localizer = Mcl(grid, MclSettings(), rng) if name == "mcl" else Dlm(grid, DlmSettings(), rng)
    return errors(building, steps, follow(localizer, start, steps))


def figures_of(case: tuple[str, str, int]) -> tuple[float, float]:
    """Return the median error and the share that is lost. Of several runs, each figure is the best."""
    building, name, share = case
    if name == TUNED_AMCL:
        runs = [amcl_errors(building, share, alpha) for alpha in ALPHAS]
    elif name == USUAL_AMCL:
        runs = [amcl_errors(building, share, USUAL_ALPHA)]
    else:
        runs = [our_errors(building, share, name)]
    return min(float(np.median(run)) for run in runs), min(float(np.mean(run > LOST)) for run in runs)


def main() -> None:
    cases = list(product(BUILDINGS, NAMES, SHARES))
    with ProcessPoolExecutor() as pool:
        found = dict(zip(cases, pool.map(figures_of, cases), strict=True))

    figure, plots = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
    rows = []
    for building, plot in zip(BUILDINGS, plots, strict=True):
        for name in NAMES:
            figures = [found[building, name, share] for share in SHARES]
            rows.append([building, name, *(f"{median:.3f} / {lost:.1%}" for median, lost in figures)])
            plot.semilogy(SHARES, [median for median, _ in figures], "o-", label=name)
        plot.set(title=building, xlabel="beams blocked, %", xticks=SHARES)
    plots[0].set_ylabel("median error, m")
    plots[0].legend()
    save_plot(figure, "blocked.svg")
    table(["building", "localizer", *(f"{share} %" for share in SHARES)], rows)

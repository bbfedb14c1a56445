"""Each operator of a running robot with two localizers is killed, five times over. The figure is the longest time
between two poses in the seconds that follow. The wheels report every 0.05 s."""

import time
from functools import partial

import numpy as np

from benchmarks.support.common import table
from benchmarks.support.robot import LASER, running, write_dataflow

VICTIMS, ROUNDS, RECOVERY = ("laser", "dlm", "mcl", "fusion"), 5, 4.0


def main() -> None:
    deaths: dict[str, list[float]] = {name: [] for name in VICTIMS}
    with running(partial(write_dataflow, streams=LASER, rival=True)) as (dora, probe, _):
        for name in VICTIMS * ROUNDS:
            time.sleep(RECOVERY)
            deaths[name].append(time.time())
            next(each for each in dora.children(True) if each.cmdline()[-1].endswith(f"/{name}.py")).kill()
        time.sleep(RECOVERY + 2)
        stamps = np.loadtxt(next(probe.parent.glob("results/*/trajectory.tum")).read_text().splitlines()[:-1])[:, 0]

    def pause(death: float) -> float:
        first, last = np.searchsorted(stamps, [death, death + RECOVERY - 1])  # short of the next death
        return float(np.diff(np.append(stamps, np.inf)[first - 1 : last + 1]).max())

    pauses = {name: list(map(pause, times)) for name, times in deaths.items()}
    rows = ([f"`{name}`", f"{np.median(each):.2f}", f"{max(each):.2f}"] for name, each in pauses.items())
    table(["killed", "median, s", "worst"], rows)

"""Each process of a running laser robot's operators is killed, five times over: with all in one group, and with a
process each. The figure is the longest time between two poses in the seconds that follow. The wheels report every
0.05 s."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.support.common import table
from benchmarks.support.robot import CHAIN, LASER, running, write_dataflow

ROUNDS, RECOVERY = 5, 5.0


def pauses(victims: tuple[str, ...], apart: tuple[str, ...]) -> Iterator[list[str]]:
    deaths: dict[str, list[float]] = {name: [] for name in victims}
    with running(partial(write_dataflow, streams=LASER, laps=3, apart=apart)) as (dora, probe, _):
        for name in victims * ROUNDS:
            time.sleep(RECOVERY)
            deaths[name].append(time.time())
            line = f"\nnode_id: {name}\n"
            next(each for each in dora.children(True) if line in each.environ().get("DORA_NODE_CONFIG", "")).kill()
        time.sleep(RECOVERY + 2)
        stamps = np.loadtxt(next(probe.parent.glob("results/*/trajectory.tum")).read_text().splitlines()[:-1])[:, 0]

    def pause(death: float) -> float:
        first, last = np.searchsorted(stamps, [death, death + RECOVERY - 1])  # short of the next death
        return float(np.diff(np.append(stamps, np.inf)[first - 1 : last + 1]).max())

    for name, times in deaths.items():
        each = list(map(pause, times))
        yield [f"`{name}`", f"{np.median(each):.2f}", f"{max(each):.2f}"]


def main() -> None:
    table(["killed", "median, s", "worst"], [*pauses(("localization",), ()), *pauses(CHAIN, CHAIN)])

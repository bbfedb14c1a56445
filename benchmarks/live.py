"""The robot's dataflow under `dora run`. Latency runs from the moment that a simulated scan is due until a sink holds
the arbiter's pose for it; four bare hops run beside it. Memory is the proportional set size of Dora and the nodes,
without the simulator and the probe."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import yaml

from benchmarks.support.common import table
from benchmarks.support.robot import CHAIN, FULL, LASER, emulated_devices, running, write_dataflow
from wayfix.core.arrays import Floats

ENDURANCE, HASTE = 1800, 15  # simulated seconds, and how many of them pass in one


def megabytes(dora: psutil.Process) -> float:
    ours = [p for p in (dora, *dora.children(True)) if not p.cmdline()[-1].endswith(("simulator.py", "probe.py"))]
    return float(sum(process.memory_full_info().pss for process in ours) / 1e6)


def latencies(probe: Path) -> Floats:
    """In milliseconds, after the first second."""
    arrivals = dict(np.loadtxt(probe, np.int64))
    return np.array([arrival - stamp for stamp, arrival in arrivals.items()][10:]) / 1e6


def beside_bare_hops(folder: Path, apart: tuple[str, ...]) -> None:
    """Adds four hops between Python nodes that only pass one number on. Their period drifts against the scans'."""
    write_dataflow(folder, LASER, apart=apart)
    script, data = (
        str(Path(__file__).parent / "support" / "relay.py"),
        yaml.safe_load((folder / "dataflow.yml").read_text()),
    )
    for k, wire in enumerate(("dora/timer/millis/103", *(f"n{k}/out" for k in range(4)))):
        data["nodes"].append({"id": f"n{k}", "path": script, "inputs": {"in": wire}, "outputs": ["out"]})
    (folder / "dataflow.yml").write_text(yaml.safe_dump(data))


def latency(apart: tuple[str, ...] = (), seconds: float = 60) -> list[str]:
    with running(partial(beside_bare_hops, apart=apart)) as (_, probe, _):
        time.sleep(seconds)
        ours, bare = (np.percentile(latencies(path), [50, 99]) for path in (probe, probe.with_name("bare.txt")))
    return [f"{figure:.1f}" for figure in np.column_stack([ours, bare, ours / bare]).flat]


def start_and_size(write: Callable[[Path], object]) -> list[str]:
    """The median of three starts, after one that fills the caches."""
    figures = []
    for _ in range(4):
        with running(write) as (dora, _, start_up):
            time.sleep(5)
            figures.append((start_up, megabytes(dora)))
    start_up, size = np.median(figures[1:], axis=0)
    return [f"{start_up:.1f}", f"{size:.0f}"]


def main() -> None:
    with emulated_devices() as write:
        rows = [["laser, with its drivers on emulators", *start_and_size(write)]]
    rows.append(["laser and both cameras, simulated", *start_and_size(partial(write_dataflow, streams=FULL))])
    table(["graph", "first pose, s", "MB"], rows)
    rows = [["as shipped", *latency()], ["a process each", *latency(CHAIN)]]
    table(["scan to pose", "median, ms", "bare hops", "times", "99th percentile, ms", "bare hops", "times"], rows)

    with running(partial(write_dataflow, streams=LASER, speed=HASTE, laps=40)) as (dora, probe, _):
        sizes = []
        for _ in range(6):
            time.sleep(ENDURANCE / HASTE / 6)
            sizes.append(f"{megabytes(dora):.0f}")
        scans = len(latencies(probe))
    table(["simulated minutes", *map(str, range(5, 31, 5))], [[f"laser graph, MB ({scans} scans)", *sizes]])

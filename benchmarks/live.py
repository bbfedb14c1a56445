"""The robot's dataflow under `dora run`, with the simulator in place of the drivers. Latency runs from the moment
that a scan is due until a sink holds the arbiter's pose for it. Memory is the nodes' and Dora's proportional set
size, without the simulator's."""

import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import yaml

from benchmarks.support.common import table
from benchmarks.support.robot import FULL, LASER, running, write_dataflow
from wayfix.core.arrays import Floats

ENDURANCE, HASTE = 1800, 15  # simulated seconds, and how many of them pass in one


def megabytes(dora: psutil.Process) -> float:
    ours = [p for p in (dora, *dora.children(True)) if not p.cmdline()[-1].endswith(("simulator.py", "probe.py"))]
    return float(sum(process.memory_full_info().pss for process in ours) / 1e6)


def latencies(probe: Path) -> Floats:
    """In milliseconds, after the first second."""
    arrivals = dict(np.loadtxt(probe, np.int64))
    return np.array([arrival - stamp for stamp, arrival in arrivals.items()][10:]) / 1e6


def bare_dora(seconds: float) -> Floats:
    """The latencies of four hops between Python nodes that only pass one number on."""
    script = str(Path(__file__).parent / "support" / "relay.py")
    wires = "dora/timer/millis/100", *(f"n{k}/out" for k in range(4))
    nodes = [
        {"id": f"n{k}", "path": script, "inputs": {"in": wire}, "outputs": ["out"]} for k, wire in enumerate(wires)
    ]
    with running(lambda folder: (folder / "dataflow.yml").write_text(yaml.safe_dump({"nodes": nodes}))) as (
        _,
        probe,
        _,
    ):
        time.sleep(seconds)
        return latencies(probe)


def main() -> None:
    rows = []
    for name, streams, seconds in (("laser", LASER, 90), ("full", FULL, 10)):
        with running(partial(write_dataflow, streams=streams)):
            time.sleep(3)  # so that the kernels are in their cache
        with running(partial(write_dataflow, streams=streams)) as (dora, probe, start_up):
            time.sleep(seconds)
            delays = np.percentile(latencies(probe), [50, 99]).round(1).astype(str) if streams is LASER else ["", ""]
            rows.append([name, f"{start_up:.1f}", f"{megabytes(dora):.0f}", *delays])
    rows.append(["four bare Dora hops", "", "", *np.percentile(bare_dora(30), [50, 99]).round(1).astype(str)])
    table(["graph", "first pose, s", "MB", "scan to pose, median ms", "99th percentile"], rows)

    with running(partial(write_dataflow, streams=LASER, speed=HASTE)) as (dora, probe, _):
        sizes = []
        for _ in range(6):
            time.sleep(ENDURANCE / HASTE / 6)
            sizes.append(f"{megabytes(dora):.0f}")
        scans = len(latencies(probe))
    table(["simulated minutes", *map(str, range(5, 31, 5))], [[f"laser graph, MB ({scans} scans)", *sizes]])

"""The robot's dataflow, packed by `wayfix run` and flat under `dora run`.

Latency runs from the moment that a simulated scan is due until a node of its own holds the arbiter's pose for it. Four
bare hops run beside it. Memory is the proportional set size of the command, Dora and the nodes, without the simulator
and the probe.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import yaml

from benchmarks.support.common import table
from benchmarks.support.robot import FLAT, FULL, LASER, PACKED, emulated_devices, running, write_dataflow
from wayfix.core.arrays import Floats

LATENCY_SECONDS = 60
ENDURANCE = 1800  # simulated seconds
HASTE = 15  # simulated seconds that pass in one
HOP_PERIOD = 103  # ms, which drifts against the scans' 100


def megabytes(command: psutil.Process) -> float:
    family = [command, *command.children(recursive=True)]
    ours = [process for process in family if not process.cmdline()[-1].endswith(("simulator.py", "probe.py"))]
    return float(sum(process.memory_full_info().pss for process in ours) / 1e6)


def latencies(probe: Path) -> Floats:
    """Return them in milliseconds, after the first second."""
    arrivals = dict(np.loadtxt(probe, np.int64))
    return np.array([arrival - stamp for stamp, arrival in arrivals.items()][10:]) / 1e6


def write_with_bare_hops(folder: Path, **more_keys: Any) -> None:
    """Write the laser robot, and four hops between Python nodes that only pass one number on."""
    write_dataflow(folder, LASER)
    script = str(Path(__file__).parent / "support" / "relay.py")
    data = yaml.safe_load((folder / "dataflow.yml").read_text()) | more_keys
    sources = [f"dora/timer/millis/{HOP_PERIOD}", *(f"n{k}/out" for k in range(4))]
    for k, source in enumerate(sources):
        data["nodes"].append({"id": f"n{k}", "path": script, "inputs": {"in": source}, "outputs": ["out"]})
    (folder / "dataflow.yml").write_text(yaml.safe_dump(data))


def latency(command: list[str], **more_keys: Any) -> list[str]:
    """Return ours, the bare hops' and their ratio: for the median, and then for the 99th percentile."""
    with running(partial(write_with_bare_hops, **more_keys), command) as robot:
        time.sleep(LATENCY_SECONDS)
        ours = np.percentile(latencies(robot.folder / "probe.txt"), [50, 99])
        bare = np.percentile(latencies(robot.folder / "bare.txt"), [50, 99])
    return [f"{figure:.1f}" for figure in np.column_stack([ours, bare, ours / bare]).flat]


def start_and_size(write: Callable[[Path], object], command: list[str]) -> list[str]:
    """Return the medians of three starts, after one that fills the caches."""
    figures = []
    for _ in range(4):
        with running(write, command) as robot:
            time.sleep(5)
            figures.append((robot.first_pose, megabytes(robot.process)))
    first_pose, size = np.median(figures[1:], axis=0)
    return [f"{first_pose:.1f}", f"{size:.0f}"]


def main() -> None:
    with emulated_devices() as write:
        rows = [["laser, with its drivers on emulators", "packed", *start_and_size(write, PACKED)]]
        rows.append(["", "flat", *start_and_size(write, FLAT)])
    with_cameras = partial(write_dataflow, streams=FULL)
    rows.append(["laser and both cameras, simulated", "packed", *start_and_size(with_cameras, PACKED)])
    rows.append(["", "flat", *start_and_size(with_cameras, FLAT)])
    table(["graph", "form", "first pose, s", "MB"], rows)

    rows = [
        ["packed", *latency(PACKED)],
        ["flat", *latency(FLAT)],
        ["flat, with inspection", *latency(FLAT, debug={"enable_debug_inspection": True})],
    ]
    table(["scan to pose", "median, ms", "bare hops", "times", "99th percentile, ms", "bare hops", "times"], rows)

    with running(partial(write_dataflow, streams=LASER, speed=HASTE, laps=40)) as robot:
        sizes = []
        for _ in range(6):
            time.sleep(ENDURANCE / HASTE / 6)
            sizes.append(f"{megabytes(robot.process):.0f}")
        scans = len(latencies(robot.folder / "probe.txt"))
    table(["simulated minutes", *map(str, range(5, 31, 5))], [[f"laser graph, MB ({scans} scans)", *sizes]])

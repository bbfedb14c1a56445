"""Each process of a running laser robot is killed, five times over, packed and flat. Its drivers talk to emulators.

The figure is the longest time between two poses of the results in the seconds that follow.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.support.common import table
from benchmarks.support.robot import FLAT, PACKED, emulated_devices, running
from wayfix.core.arrays import Floats

ROUNDS = 5
RECOVERY = 4.0  # s between two deaths
PACKED_NODES = "sensors", "localization"
FLAT_NODES = "wheels", "lidar", "laser", "laser_odometry", "dlm", "arbiter", "results"


def kill(command: psutil.Process, node_id: str) -> None:
    line = f"\nnode_id: {node_id}\n"
    nodes = command.children(recursive=True)
    next(node for node in nodes if line in node.environ().get("DORA_NODE_CONFIG", "")).kill()


def stamps_in(folder: Path) -> Floats:
    """Each start of `results` writes a folder of its own."""
    files = folder.glob("results/*/trajectory.tum")
    return np.sort([float(line.split()[0]) for path in files for line in path.read_text().splitlines()[:-1]])


def longest_pause(stamps: Floats, death: float) -> float:
    first, last = np.searchsorted(stamps, [death, death + RECOVERY - 0.5])  # short of the next death
    return float(np.diff(np.append(stamps, np.inf)[first - 1 : last + 1]).max())


def pauses(form: str, command: list[str], victims: tuple[str, ...]) -> Iterator[list[str]]:
    deaths: dict[str, list[float]] = {name: [] for name in victims}
    with emulated_devices() as write, running(write, command) as robot:
        for name in victims * ROUNDS:
            time.sleep(RECOVERY)
            deaths[name].append(time.time())
            kill(robot.process, name)
        time.sleep(RECOVERY + 2)
        stamps = stamps_in(robot.folder)
    for name, times in deaths.items():
        each = [longest_pause(stamps, death) for death in times]
        yield [form, f"`{name}`", f"{np.median(each):.2f}", f"{max(each):.2f}"]


def main() -> None:
    rows = [*pauses("packed", PACKED, PACKED_NODES), *pauses("flat", FLAT, FLAT_NODES)]
    table(["form", "killed", "median, s", "worst"], rows)

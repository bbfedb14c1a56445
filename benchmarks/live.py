"""The robot's dataflow under `dora run`, with the simulator in place of the drivers. Latency runs from the moment
that a scan is due until a sink holds the arbiter's pose for it. Memory is the nodes' and Dora's proportional set
size, without the simulator's."""

import contextlib
import os
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

import numpy as np
import psutil
import yaml

from benchmarks.support.common import table
from wayfix.arrays import Floats
from wayfix.bundle import BUNDLE
from wayfix.dataflow.graph import Dataflow, GraphNode, search_path
from wayfix.dataflow.pruning import prune
from wayfix.replay.rewiring import replace_drivers
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.layers import LAYER_FILES

LASER, FULL = ("wheels", "lidar"), ("wheels", "lidar", "stereo", "colour", "depth")
ENDURANCE, HASTE = 1800, 15  # simulated seconds, and how many of them pass in one


def write_dataflow(folder: Path, streams: tuple[str, ...], speed: float = 1.0) -> None:
    scenario: dict[str, Any] = yaml.safe_load((BUNDLE / "maps" / "lab" / "scenario.yaml").read_text())
    scenario["route"] = {"points": [[1.2, 1.2], [10.6, 1.4], [10.6, 5.7], [1.4, 5.8]], "laps": 40}
    scenario["stereo"] = {"mount": {"x": 0.15, "y": 0.06, "z": 0.76}}
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    survey = Simulation(load_scenario(str(folder / "scenario.yaml")), 0, streams).survey()
    dataflow, settings = Dataflow(BUNDLE / "dataflow.yml"), {"scenario": "scenario.yaml", "speed": speed}
    simulator = GraphNode("simulator", str(BUNDLE / "nodes" / "simulator.py"), env=settings)
    simulator.other_keys["shared_memory_pool_size"] = "64MB"
    replace_drivers(dataflow, simulator, survey.streams)
    prune(dataflow, LAYER_FILES)
    wires = {"estimate": "dlm/estimate", "pose": "switch/pose"}
    dataflow.nodes.append(GraphNode("probe", str(Path(__file__).parent / "support" / "probe.py"), wires))
    dataflow.env |= {"map": str(BUNDLE / "maps" / "lab"), "robot": str(BUNDLE / "robot.yaml"), "start": "1.2,1.2,0"}
    (folder / "dataflow.yml").write_text(yaml.safe_dump(dataflow.to_data()))


@contextlib.contextmanager
def running(write: Callable[[Path], object]) -> Iterator[tuple[psutil.Process, Path, float]]:
    """Dora's process, the probe's file, and the seconds until the first pose."""
    with tempfile.TemporaryDirectory() as name:
        write(Path(name))
        env, probe = os.environ | {"PATH": search_path(), "DORA_ZENOH_MULTICAST": "off"}, Path(name) / "probe.txt"
        started = time.monotonic()
        dora = psutil.Popen(["dora", "run", "dataflow.yml"], cwd=name, env=env, stdout=DEVNULL, stderr=DEVNULL)
        try:
            while not (probe.exists() and probe.stat().st_size):
                if dora.poll() is not None or time.monotonic() > started + 120:
                    raise RuntimeError("the dataflow gave no pose")
                time.sleep(0.02)
            yield dora, probe, time.monotonic() - started
        finally:
            dora.send_signal(signal.SIGINT)
            dora.wait(60)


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

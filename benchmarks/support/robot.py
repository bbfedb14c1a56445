"""The robot's dataflow under `dora run`, with the simulator in place of the drivers and a probe at its end."""

import contextlib
import os
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

import psutil
import yaml

from wayfix.core.installation import BUNDLE
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.layers import LAYER_FILES
from wayfix.tools.dataflow.graph import Dataflow, GraphNode, search_path
from wayfix.tools.dataflow.pruning import prune
from wayfix.tools.replay.rewiring import replace_drivers

LASER, FULL = ("wheels", "lidar"), ("wheels", "lidar", "stereo", "colour", "depth")


def write_dataflow(folder: Path, streams: tuple[str, ...], speed: float = 1.0, rival: bool = False) -> None:
    """With a `rival`, `mcl` runs beside `dlm`, so that the arbiter holds a vote."""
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
    if rival:
        nodes = {node.id: node for node in dataflow.nodes}
        dataflow.nodes.append(replace(nodes["dlm"], id="mcl", path=str(BUNDLE / "operators" / "mcl.py"), env={}))
        nodes["arbiter"].inputs["mcl"] = "mcl/estimate"
    wires = {"estimate": "dlm/estimate", "pose": "arbiter/pose"}
    dataflow.nodes.append(GraphNode("probe", str(Path(__file__).with_name("probe.py")), wires))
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

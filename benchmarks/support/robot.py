"""The robot's dataflow under `dora run`, with the simulator in place of the drivers and a probe at its end."""

import contextlib
import importlib
import os
import signal
import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

import psutil
import yaml

from wayfix.core.installation import BUNDLE
from wayfix.graph.dataflow import Dataflow, GraphNode, search_path
from wayfix.graph.pruning import prune
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.layers import LAYER_FILES
from wayfix.tools.dataflow.scaffold import make_folder
from wayfix.tools.replay.rewiring import replace_drivers

LASER, FULL = ("wheels", "lidar"), ("wheels", "lidar", "stereo", "colour", "depth")
CHAIN = "laser", "laser_odometry", "dlm", "arbiter"


def write_dataflow(
    folder: Path, streams: tuple[str, ...], speed: float = 1.0, laps: int = 2, apart: Collection[str] = ()
) -> None:
    """A lap takes a minute. The operators that are `apart` get a process each."""
    scenario: dict[str, Any] = yaml.safe_load((BUNDLE / "maps" / "lab" / "scenario.yaml").read_text())
    scenario["route"] = {"points": [[1.2, 1.2], [10.6, 1.4], [10.6, 5.7], [1.4, 5.8]], "laps": laps}
    scenario["stereo"] = {"mount": {"x": 0.15, "y": 0.06, "z": 0.76}}
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    survey = Simulation(load_scenario(str(folder / "scenario.yaml")), 0, streams).survey()
    dataflow, settings = Dataflow(BUNDLE / "dataflow.yml"), {"scenario": "scenario.yaml", "speed": speed}
    settings["kind"] = True  # or the simulator itself would delay its messages
    simulator = GraphNode("simulator", str(BUNDLE / "nodes" / "simulator.py"), env=settings)
    simulator.other_keys["shared_memory_pool_size"] = "64MB"
    replace_drivers(dataflow, simulator, survey.streams)
    prune(dataflow, LAYER_FILES)
    for node in dataflow.nodes:
        if node.group and node.id in apart:
            node.other_keys, node.outputs, node.group = node.group.other_keys, [*node.outputs, "health"], None
    dataflow.nodes.append(_probe())
    dataflow.env |= {"map": str(BUNDLE / "maps" / "lab"), "robot": str(BUNDLE / "robot.yaml"), "start": "1.2,1.2,0"}
    (folder / "dataflow.yml").write_text(yaml.safe_dump(dataflow.to_data()))


@contextlib.contextmanager
def emulated_devices() -> Iterator[Callable[[Path], None]]:
    """Gives what writes the folder of `wayfix init`, with its real drivers on the tests' emulators."""
    emulators = importlib.import_module("tests.support.emulators")
    world = emulators.World(load_scenario("lab"))

    def write(folder: Path) -> None:
        make_folder(folder, ["lidar", "wheels"])
        dataflow = Dataflow(folder / "dataflow.yml")
        dataflow.env["start"] = "1.2,1.2,0"
        dataflow.node("lidar", "").env["port"], dataflow.node("wheels", "").env["port"] = laser.port, wheels.port
        dataflow.nodes.append(_probe(dataflow.node("results", "").group))
        (folder / "dataflow.yml").write_text(yaml.safe_dump(dataflow.to_data()))

    with (
        tempfile.TemporaryDirectory() as links,
        emulators.Hokuyo(Path(links, "laser"), world) as laser,
        emulators.Wheels(Path(links, "wheels"), world) as wheels,
    ):
        yield write


def _probe(group: GraphNode | None = None) -> GraphNode:
    wires = {"estimate": "dlm/estimate", "pose": "arbiter/pose"}
    return GraphNode("probe", str(Path(__file__).with_name("probe.py")), wires, group=group)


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

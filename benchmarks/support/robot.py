"""A robot's folder, running on Dora, with emulated devices or with the simulator in place of its drivers."""

import contextlib
import importlib
import os
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from subprocess import DEVNULL
from typing import Any, NamedTuple

import psutil
import yaml

from benchmarks.support.common import WAYFIX
from wayfix.core.installation import BUNDLE
from wayfix.graph.catalogue import whole_graph
from wayfix.graph.dataflow import Dataflow, GraphNode, search_path
from wayfix.graph.drivers import replace_drivers
from wayfix.graph.pruning import prune
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.layers import LAYER_FILES
from wayfix.tools.dataflow.scaffold import make_folder

LASER = "wheels", "lidar"
FULL = "wheels", "lidar", "stereo", "colour", "depth"
PACKED = [*WAYFIX, "run"]
FLAT = ["dora", "run", "dataflow.yml"]
START = "1.2,1.2,0"
LONGEST_START = 120  # s


class Running(NamedTuple):
    process: psutil.Process
    """The command's."""
    folder: Path
    first_pose: float
    """Seconds after the command was given."""


def write_dataflow(folder: Path, streams: tuple[str, ...], speed: float = 1.0, laps: int = 2) -> None:
    """Write a simulated robot's dataflow, with a probe at its end. A lap takes a minute."""
    scenario: dict[str, Any] = yaml.safe_load((BUNDLE / "maps" / "lab" / "scenario.yaml").read_text())
    scenario["route"] = {"points": [[1.2, 1.2], [10.6, 1.4], [10.6, 5.7], [1.4, 5.8]], "laps": laps}
    scenario["stereo"] = {"mount": {"x": 0.15, "y": 0.06, "z": 0.76}}
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    survey = Simulation(load_scenario(str(folder / "scenario.yaml")), 0, streams).survey()

    # With realistic sensors, the simulator itself would delay its messages.
    settings = {"scenario": "scenario.yaml", "speed": speed, "kind": True}
    simulator = GraphNode("simulator", str(BUNDLE / "nodes" / "simulator.py"), env=settings)
    simulator.other_keys["shared_memory_pool_size"] = "64MB"
    dataflow = whole_graph()
    replace_drivers(dataflow, simulator, survey.streams)
    prune(dataflow, LAYER_FILES)
    probe_inputs = {"estimate": "dlm/estimate", "pose": "arbiter/pose"}
    dataflow.nodes.append(GraphNode("probe", str(Path(__file__).with_name("probe.py")), probe_inputs))
    dataflow.env |= {"map": str(BUNDLE / "maps" / "lab"), "robot": str(BUNDLE / "robot.yaml"), "start": START}
    (folder / "dataflow.yml").write_text(yaml.safe_dump(dataflow.to_data()))


@contextlib.contextmanager
def emulated_devices() -> Iterator[Callable[[Path], None]]:
    """Yield what writes the folder of `wayfix init`, with its real drivers on the tests' emulators."""
    emulators = importlib.import_module("tests.support.emulators")
    world = emulators.World(load_scenario("lab"))

    def write(folder: Path) -> None:
        make_folder(folder, ["lidar", "wheels"])
        dataflow = Dataflow(folder / "dataflow.yml")
        dataflow.env |= {"map": "maps/lab", "start": START}
        dataflow.node("lidar", "").env["port"] = laser.port
        dataflow.node("wheels", "").env["port"] = wheels.port
        (folder / "dataflow.yml").write_text(yaml.safe_dump(dataflow.to_data()))

    with (
        tempfile.TemporaryDirectory() as links,
        emulators.Hokuyo(Path(links, "laser"), world) as laser,
        emulators.Wheels(Path(links, "wheels"), world) as wheels,
    ):
        yield write


@contextlib.contextmanager
def running(write: Callable[[Path], object], command: list[str] = PACKED) -> Iterator[Running]:
    """Write a folder, run the command in it, and yield once it has given a pose."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder)
        env = os.environ | {"PATH": search_path(), "DORA_ZENOH_MULTICAST": "off"}
        started = time.monotonic()
        process = psutil.Popen(command, cwd=folder, env=env, stdout=DEVNULL, stderr=DEVNULL)
        try:
            while not _has_localized(folder):
                if process.poll() is not None or time.monotonic() > started + LONGEST_START:
                    raise RuntimeError("the dataflow gave no pose")
                time.sleep(0.02)
            yield Running(process, folder, time.monotonic() - started)
        finally:
            process.send_signal(signal.SIGINT)
            process.wait(60)


def _has_localized(folder: Path) -> bool:
    return any(",dlm," in path.read_text() for path in folder.glob("results/*/poses.csv"))

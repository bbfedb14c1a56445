"""`wayfix init --simulate`: the simulator in place of a new folder's drivers, with a site and mounts to match."""

from collections.abc import Collection
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.core.files.documents import write_document
from wayfix.core.robot import write_robot
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.node import GraphNode
from wayfix.graph.pruning import is_driver
from wayfix.simulation.export import SITE
from wayfix.simulation.scenario import Scenario, load_scenario
from wayfix.simulation.simulation import SENSOR_OF, Simulation
from wayfix.simulation.survey import write_site

SCENARIOS = "lab", "corridor-loop", "beacon-field", "tour", "campus"
SCENARIO = "scenario.yaml"
LAPS = 5
STREAMS = {"odometry": "wheels", "scan": "lidar"}  # the other outputs of drivers have their streams' names
SENSORS = {"zed": "stereo", "ceiling": "overhead"}  # likewise
SIMULATOR = "simulator"
BLOCK = """  - id: simulator # in place of the drivers
    path: nodes/simulator.py
    outputs: [{}]
    env:
      scenario: scenario.yaml
      # speed: 1.0
    shared_memory_pool_size: 64MB
"""


def scenario_with(sensors: Collection[str]) -> Scenario:
    for scenario in map(load_scenario, SCENARIOS):
        if all(getattr(scenario, SENSORS.get(sensor, sensor), None) for sensor in sensors):
            return scenario
    remedy = "Give some of wheels and: lidar,rgbd,ceiling or lidar,rgbd,gnss or zed or beacons."
    raise InputError("--simulate", f"no scenario has {' and '.join(sensors)}", remedy)


def wire_simulator(dataflow: Dataflow) -> str:
    """Feed the drivers' listeners from the simulator. Returns its block."""
    streams = set()
    for driver in list(filter(is_driver, dataflow.nodes)):
        for listener, port, output in dataflow.listeners(driver):
            if (stream := STREAMS.get(output, output)) in SENSOR_OF:
                listener.rewire(port, SIMULATOR, stream)
                streams.add(stream)
        dataflow.remove(driver)
    for node in [node for node in dataflow.nodes if not node.inputs]:  # such as the one that watched the drivers
        dataflow.remove(node)
    dataflow.nodes.insert(0, GraphNode(SIMULATOR, None))
    return BLOCK.format(", ".join(stream for stream in SENSOR_OF if stream in streams))


def write_world(folder: Path, scenario: Scenario, text: str) -> str:
    """The robot drives its route there and back, many times. Returns the dataflow's text with its start."""
    simulation = Simulation(scenario, 0)
    points = scenario.route.points
    write_site(simulation, folder / SITE)
    write_robot(folder / "robot.yaml", simulation.robot())
    route = scenario.route.model_copy(update={"points": [*points, *points[-2:0:-1]], "laps": LAPS})
    write_document(folder / SCENARIO, scenario.model_copy(update={"route": route}))
    start = ",".join(f"{value:.4g}" for value in next(simulation.truth())[1])
    return text.replace("# start: 1.2,1.2,0", f"start: {start}")

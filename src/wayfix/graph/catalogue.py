"""The graph with every operator: the bundled dataflow.yml, and what catalogue.yml adds to it."""

from collections.abc import Collection
from pathlib import Path

from wayfix.core.installation import BUNDLE
from wayfix.graph.dataflow import Dataflow

CORE = BUNDLE / "dataflow.yml"
CATALOGUE = BUNDLE / "catalogue.yml"
ON_REQUEST = "ros2", "recorder", "viewer"  # no sensor calls for these
STANDS_IN_FOR = {"wheels/odometry": "odometry", "wheels/imu": "imu", "lidar/scan": "scan"}  # the outputs of `ros2`


def whole_graph(requested: Collection[str] = ()) -> Dataflow:
    """Return the graph for a robot that has every sensor, with those of ON_REQUEST that are requested."""
    dataflow = Dataflow(CORE)
    catalogue = Dataflow(CATALOGUE)
    core_nodes = {node.id: node for node in dataflow.nodes}
    for entry in catalogue.nodes:
        if entry.id in core_nodes and not entry.path:
            core_nodes[entry.id].inputs |= entry.inputs
        elif entry.id not in core_nodes and entry.path:
            dataflow.nodes.append(entry)

    for node in list(dataflow.nodes):
        if node.id in ON_REQUEST and node.id not in requested and node.id not in core_nodes:
            dataflow.remove(node)
    if "ros2" in requested:
        _take_sensors_from_ros(dataflow)
    return dataflow


def open_dataflow(path: Path | None) -> Dataflow:
    """Return a user's dataflow as it stands. With none, or with the bundled one, return the whole graph."""
    if path is None or path.resolve() == CORE.resolve():
        return whole_graph()
    return Dataflow(path)


def _take_sensors_from_ros(dataflow: Dataflow) -> None:
    for node in dataflow.nodes:
        for port, (sender, output) in node.sources.items():
            if ros_output := STANDS_IN_FOR.get(f"{sender}/{output}"):
                node.rewire(port, "ros2", ros_output)

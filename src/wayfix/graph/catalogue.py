"""The graph with every operator: the bundled dataflow.yml, and what catalogue.yml adds to it."""

from collections.abc import Collection
from pathlib import Path

from wayfix.core.installation import BUNDLE
from wayfix.graph.dataflow import Dataflow

CORE = BUNDLE / "dataflow.yml"
CATALOGUE = BUNDLE / "catalogue.yml"
CLOUD_ODOMETRY = "cloud_odometry"
CONSOLE = "console"
SMOOTHER = "smoother"
SECOND_LASER = "rear_lidar", "rear_laser"
ON_REQUEST = "ros2", "recorder", "viewer", CLOUD_ODOMETRY, *SECOND_LASER  # few robots have these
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
    return Dataflow(path) if path and is_own(path) else whole_graph([CLOUD_ODOMETRY, *SECOND_LASER])


def is_own(path: Path | None) -> bool:
    """Return whether this is a user's dataflow, and not the bundled one."""
    return path is not None and path.resolve() != CORE.resolve()


def remove_second_laser(dataflow: Dataflow) -> None:
    for node in list(dataflow.nodes):
        if node.id in SECOND_LASER:
            dataflow.remove(node)


def use_cloud_odometry(dataflow: Dataflow, *, has_planar_laser: bool) -> None:
    """Put `cloud_odometry` between its own source of odometry and the others who listen to that.

    A dataflow that lacks it, or that has it wired already, stays as it is.
    """
    node = dataflow.find(CLOUD_ODOMETRY)
    if not node or "cloud" in node.sources or "odometry" not in node.sources:
        return
    source = node.sources["odometry"]
    dataflow.nodes.remove(node)
    dataflow.nodes.insert(dataflow.nodes.index(dataflow.node(source[0], "")) + 1, node)
    for listener in dataflow.nodes:
        if listener is not node and listener.sources.get("odometry") == source:
            listener.rewire("odometry", node.id, "odometry")
            if has_planar_laser and listener.script_name == "laser_odometry":
                listener.env["follow_cloud"] = False


def _take_sensors_from_ros(dataflow: Dataflow) -> None:
    for node in dataflow.nodes:
        for port, (sender, output) in node.sources.items():
            if ros_output := STANDS_IN_FOR.get(f"{sender}/{output}"):
                node.rewire(port, "ros2", ros_output)

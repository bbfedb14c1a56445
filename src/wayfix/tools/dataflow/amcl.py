"""The dataflow of `wayfix ros2`: the bundled one for a ROS robot, set up by AMCL's parameters."""

from pathlib import Path
from typing import Any

from wayfix.core.messages import Scan
from wayfix.graph.catalogue import CLOUD_ODOMETRY, CONSOLE, SMOOTHER
from wayfix.graph.checks import check_settings, check_wiring
from wayfix.graph.dataflow import Dataflow, GraphNode
from wayfix.graph.packing import pack_for_robot
from wayfix.graph.pruning import prune
from wayfix.io.ros.amcl import Parameters
from wayfix.runtime.placement import pack_setting
from wayfix.tools.dataflow.ros_wires import ros_node, wire_to_ros
from wayfix.tools.dataflow.scaffold import graph_for

# The parameters that are settings of the ros2 node under the same name.
SAME_NAME = {
    "scan_topic",
    "map_topic",
    "imu_topic",
    "first_map_only",
    "tf_broadcast",
    "tf_while_lost",
    "transform_tolerance",
    "scan_timeout",
    "use_sim_time",
}
UNLIMITED_RANGE = 1000.0  # m; further than any laser on a robot can see


def amcl_dataflow(
    parameters: Parameters,
    settings: dict[str, Any],
    state: Path,
    site: Path | None,
    robot: Path | None,
    floor: str | None = None,
    console: dict[str, Any] | None = None,
    smooth_rate: float | None = None,
) -> Dataflow:
    """Return the dataflow that stands in for AMCL, checked and packed.

    `settings` are for the ros2 node, and the folder `state` keeps the last pose.
    With no `site`, the map comes from ROS. `console` has the settings of that node, if there is to be one.
    """
    dataflow = _laser_graph(
        with_imu=bool(parameters.imu_topic), with_cloud=parameters.cloud_odometry, with_console=console is not None
    )
    smoother = dataflow.node(SMOOTHER, "")
    if smooth_rate is not None:
        dataflow.set(SMOOTHER, "rate", str(smooth_rate))
        smoother.origins["rate"] = f"--smooth {smooth_rate:g}"
    else:
        dataflow.remove(smoother)
    shared = {
        "map": site.absolute() if site else None,
        "robot": robot.absolute() if robot else None,
        "start": parameters.start,
        "floor": floor,
    }
    dataflow.env = _as_env(shared)

    wire_to_ros(dataflow, map_from_ros=not site)
    ros = ros_node(dataflow)
    ros.env = _as_env(settings | _ros_settings(parameters))
    for node in dataflow.nodes:
        if node is not ros:
            node.env |= _as_env(_operator_settings(node, parameters, state))
    if console is not None:
        dataflow.node(CONSOLE, "").env |= _as_env(console | {"incidents": state / "incidents"})
        dataflow.node("results", "").env |= _as_env({"folder": state / "results"})

    check_wiring(dataflow)
    check_settings(dataflow)
    pack_for_robot(dataflow)
    return dataflow


def _laser_graph(*, with_imu: bool, with_cloud: bool, with_console: bool) -> Dataflow:
    """Return the bundled graph for a ROS robot with a grid map. As AMCL does, it writes no results unless asked."""
    sensors = {"ros2", "imu"} if with_imu else {"ros2"}
    dataflow = graph_for(sensors, [CLOUD_ODOMETRY] if with_cloud else [])
    sinks = [node for node in dataflow.nodes if node.id == CONSOLE or (node.kind and not node.kind.outputs)]
    for sink in sinks:
        if not (with_console and sink.id in (CONSOLE, "results")):
            dataflow.remove(sink)
    prune(dataflow, ["grid"])
    return dataflow


def _ros_settings(parameters: Parameters) -> dict[str, Any]:
    """Return the settings of the ros2 node that AMCL's parameters give."""
    frames = {
        "map_frame": parameters.global_frame_id,
        "odom_frame": parameters.odom_frame_id,
        "base_frame": parameters.base_frame_id,
    }
    return parameters.model_dump(include=SAME_NAME) | frames


def _operator_settings(node: GraphNode, parameters: Parameters, state: Path) -> dict[str, Any]:
    """Return the settings that AMCL's parameters give, as far as this operator has them."""
    assert node.operator
    settings: dict[str, Any] = {"folder": state}
    if "omni" in parameters.robot_model_type.lower():
        settings["drive"] = "omnidirectional"
    if Scan in node.operator.inputs.values():  # to AMCL, a negative range means no limit
        settings["min_range"] = max(parameters.laser_min_range, 0.0)
        settings["max_range"] = parameters.laser_max_range if parameters.laser_max_range > 0 else UNLIMITED_RANGE
    known = node.operator.settings_model().model_fields
    return {key: value for key, value in settings.items() if key in known}


def _as_env(settings: dict[str, Any]) -> dict[str, Any]:
    """Return settings as a node's `env` holds them, without the empty ones."""
    return {key: pack_setting(value) for key, value in settings.items() if value not in (None, "")}

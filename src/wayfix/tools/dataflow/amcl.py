"""The dataflow of `wayfix ros2`: the bundled one for a ROS robot, set up by AMCL's parameters."""

from pathlib import Path
from typing import Any

from wayfix.core.messages import Message, NewMap, PointCloud, Reset, Scan
from wayfix.graph.checks import check_settings, check_wiring
from wayfix.graph.dataflow import Dataflow, GraphNode
from wayfix.graph.packing import pack_for_robot
from wayfix.graph.pruning import prune
from wayfix.io.ros.amcl import Parameters
from wayfix.runtime.operators.laser_localizer import LaserLocalizer
from wayfix.runtime.placement import pack_setting
from wayfix.runtime.ros.node import Ros2Node
from wayfix.tools.dataflow.scaffold import graph_for

AS_THEY_ARE = {"scan_topic", "map_topic", "first_map_only", "tf_broadcast", "transform_tolerance", "use_sim_time"}
AS_THEY_ARE |= {"tf_while_lost", "scan_timeout", "imu_topic"}


def amcl_dataflow(
    parameters: Parameters, settings: dict[str, Any], state: Path, site: Path | None, robot: Path | None
) -> Dataflow:
    """`settings` are for the ros2 node, and `state` keeps the last pose. With no `site`, the map comes from ROS."""
    dataflow = graph_for({"ros2", "imu"} if parameters.imu_topic else {"ros2"})
    for sink in [node for node in dataflow.nodes if node.kind and not node.kind.outputs]:  # AMCL writes no files
        dataflow.remove(sink)
    prune(dataflow, ["grid"])
    shared = {"map": site and site.absolute(), "robot": robot and robot.absolute(), "start": parameters.start}
    dataflow.env = _packed(shared)

    ros = next(node for node in dataflow.nodes if node.kind and issubclass(node.kind, Ros2Node))
    frames = {"map_frame": "global_frame_id", "odom_frame": "odom_frame_id", "base_frame": "base_frame_id"}
    ros.env = _packed(settings | parameters.model_dump(include=AS_THEY_ARE))
    ros.env |= _packed({key: getattr(parameters, name) for key, name in frames.items()})
    taken = {"cloud": PointCloud, "map": not site and NewMap}
    for node in [node for node in dataflow.nodes if node is not ros]:
        assert node.operator
        for port, kind in node.operator.inputs.items():
            for output in (output for output, wanted in taken.items() if wanted is kind):
                _wire(ros, output, node, port)
        if issubclass(node.operator, LaserLocalizer):
            _wire(ros, "update", node, "update")
            _wire(node, "particles", ros, "particles")
        own = _settings_for(node, parameters) | {"folder": state}
        node.env |= _packed({key: own[key] for key in own.keys() & node.operator.settings_model().model_fields.keys()})
    for node in dataflow.nodes:
        for port, wire in node.sources.items():
            if node.operator and node.operator.kind_of(port) in (Reset, Message):  # an order is given only once
                node.rewire(port, *wire, queue_policy="backpressure")
    check_wiring(dataflow)
    check_settings(dataflow)
    pack_for_robot(dataflow)
    return dataflow


def _settings_for(node: GraphNode, parameters: Parameters) -> dict[str, Any]:
    own: dict[str, Any] = {"drive": "omnidirectional" if "omni" in parameters.robot_model_type.lower() else None}
    if node.operator and Scan in node.operator.inputs.values():  # to AMCL, a range below 0 means no limit
        own["min_range"] = max(parameters.laser_min_range, 0.0)
        own["max_range"] = parameters.laser_max_range if parameters.laser_max_range > 0 else 1000.0
    return own


def _wire(source: GraphNode, output: str, listener: GraphNode, port: str) -> None:
    source.outputs += [output] * (output not in source.outputs)
    listener.rewire(port, source.id, output)


def _packed(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: pack_setting(value) for key, value in settings.items() if value not in (None, "")}

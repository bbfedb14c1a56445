"""A robot's own folder, with a dataflow for just that robot's sensors."""

import re
import shutil
from collections.abc import Collection
from pathlib import Path

from wayfix.core.errors import InputError, choose_from
from wayfix.core.installation import BUNDLE, FORMER_SCRIPTS
from wayfix.graph.cameras import take_depth_from_stereo, wire_cameras
from wayfix.graph.catalogue import SECOND_LASER, use_cloud_odometry, whole_graph
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.pruning import is_driver, prune
from wayfix.simulation.export import SITE
from wayfix.site.layers import FIRST_SITE, LAYER_FILES
from wayfix.tools.dataflow import simulated
from wayfix.tools.dataflow.commented import commented_text
from wayfix.tools.dataflow.ros_wires import wire_to_ros

SENSORS = (
    "lidar",
    "rear_lidar",
    "wheels",
    "imu",
    "zed",
    "zed_imu",
    "rgbd",
    "camera",
    "beacons",
    "gnss",
    "ceiling",
    "ros2",
)
BY_OPERATOR = {"gps": "gnss", "overhead": "ceiling", "gyro": "imu"}
ABSOLUTE_SENSORS = {"camera", "beacons", "gnss", "ceiling"}  # which give a pose without odometry
EXTRAS = {"recorder", "viewer"}
MAPPED_IF_ABSENT = "While this one is absent, the console maps it"
COPIED_FOLDERS = "nodes", "operators", "maps"


def make_folder(folder: Path, sensors: list[str], extras: Collection[str] = (), *, simulate: bool = False) -> None:
    """Write a new robot folder. `extras` are those of EXTRAS to switch on; the others stand in comments."""
    sensors = [BY_OPERATOR.get(sensor, sensor) for sensor in sensors]
    _check_sensors(sensors)
    scenario = simulated.scenario_with(sensors) if simulate else None
    text = dataflow_for(set(sensors), set(extras), simulate=simulate)

    names = ["dataflow.yml", "robot.yaml", *COPIED_FOLDERS]
    if simulate:
        names += [SITE, simulated.SCENARIO]
    for name in names:
        if (folder / name).exists():
            raise InputError(folder / name, "it exists already", "Name a new folder; nothing was changed.")

    try:
        for name in COPIED_FOLDERS:
            shutil.copytree(BUNDLE / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", *FORMER_SCRIPTS))
        shutil.copyfile(BUNDLE / "robot.yaml", folder / "robot.yaml")
        if scenario:
            text = simulated.write_world(folder, scenario, text)
        (folder / "dataflow.yml").write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(folder, f"cannot write there ({error.strerror or error})", "Name another folder.") from None


def dataflow_for(sensors: set[str], extras: set[str], *, simulate: bool = False) -> str:
    """Return the text of a robot's dataflow.yml."""
    dataflow = graph_for(sensors, EXTRAS)
    if "ros2" in sensors and not simulate:
        wire_to_ros(dataflow, map_from_ros=True)
    own_blocks = {}
    if simulate:
        own_blocks[simulated.SIMULATOR] = simulated.wire_simulator(dataflow)
    text = commented_text(dataflow, own_blocks, switched_off=EXTRAS - extras)
    without_site = "The grid that ROS publishes comes first" if "ros2" in sensors else MAPPED_IF_ABSENT
    text = re.sub(r"map: maps/lab(.*)", rf"map: {FIRST_SITE}\1. {without_site}.", text)
    if "zed_imu" in sensors:
        text = text.replace("backend: uvc # or sdk", "backend: sdk # only the SDK reads the camera's gyro")
    return text


def graph_for(sensors: set[str], extras: Collection[str] = ()) -> Dataflow:
    """Return the whole graph without the other sensors, and without the operators that would then be idle."""
    dataflow = whole_graph(requested={*sensors, *extras, *SECOND_LASER})
    use_cloud_odometry(dataflow, has_planar_laser=False)
    has_laser = not sensors.isdisjoint({"lidar", "ros2"})
    wire_cameras(dataflow, has_stereo="zed" in sensors, has_rgbd="rgbd" in sensors, has_laser=has_laser)
    if {"zed", "rgbd"} <= sensors:  # One ZED serves as both.
        take_depth_from_stereo(dataflow)
        sensors = sensors - {"rgbd"}
    for node in list(dataflow.nodes):
        if is_driver(node) and node.id not in sensors:
            dataflow.remove(node)
        if "zed_imu" in sensors and node.id in ("odometry_gate", "recorder", "console"):
            node.rewire("imu", "zed" if "zed" in sensors else "rgbd", "imu")
        elif "imu" not in sensors:
            node.inputs.pop("imu", None)
    prune(dataflow, LAYER_FILES)

    has_odometry = any(node.is_arbiter and "odometry" in node.inputs for node in dataflow.nodes)
    if not has_odometry and sensors.isdisjoint(ABSOLUTE_SENSORS):
        cause = f"{', '.join(sorted(sensors)) or 'nothing'} gives no odometry"
        raise InputError("--sensors", cause, "Add wheels, lidar, zed or rgbd.")
    return dataflow


def _check_sensors(sensors: list[str]) -> None:
    for sensor in sensors:
        if sensor not in SENSORS:
            raise InputError("--sensors", f"'{sensor}' is not a sensor that wayfix knows", choose_from(sensor, SENSORS))
    if "imu" in sensors and "wheels" not in sensors and "ros2" not in sensors:
        remedy = "Add wheels or ros2. A ZED's own is zed_imu."
        raise InputError("--sensors", "a gyro comes through the wheels' line or ROS 2", remedy)
    if "zed_imu" in sensors and ("imu" in sensors or not {"zed", "rgbd"} & set(sensors)):
        raise InputError("--sensors", "zed_imu is a ZED's own gyro", "Give it with zed or rgbd, in place of imu.")

"""Nav2 with wayfix in AMCL's place: the map server, wayfix, and the rest of Nav2 by its own launch files.

ros2 launch ./wayfix_launch.py map:=/path/map.yaml params_file:=/path/nav2_params.yaml
"""

import atexit
import tempfile
from pathlib import Path

import yaml
from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node, PushRosNamespace

WAYFIX = ["wayfix"]
# Seconds that a costmap waits for the first transform. Nav2's 60 can be too few, as a robot that has to search for
# itself sends none until it has been driven.
PATIENCE = 86400.0


def generate_launch_description():
    stock_parameters = Path(get_package_share_directory("nav2_bringup"), "params", "nav2_params.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("map", description="The map's YAML file"),
            DeclareLaunchArgument("params_file", default_value=str(stock_parameters)),
            DeclareLaunchArgument("namespace", default_value=""),
            DeclareLaunchArgument("use_sim_time", default_value="false"),
            DeclareLaunchArgument("use_wayfix", default_value="true", description="False where systemd runs it"),
            DeclareLaunchArgument("use_navigation", default_value="true", description="False to localize only"),
            OpaqueFunction(function=start),
        ]
    )


def start(context):
    given = context.launch_configurations
    namespace = given["namespace"].strip("/")
    uses_sim_time = is_true(given["use_sim_time"])
    text = Path(given["params_file"]).read_text()
    parameters = yaml.safe_load(text.replace("<robot_namespace>", f"/{namespace}" if namespace else "")) or {}

    actions = map_server(parameters, given["map"], namespace, uses_sim_time)
    if is_true(given["use_wayfix"]):
        options = ["--params", given["params_file"], f"--namespace={namespace}"]
        ros_options = ["--ros-args", "-p", f"use_sim_time:={str(uses_sim_time).lower()}"]
        actions.append(ExecuteProcess(cmd=[*WAYFIX, "ros2", *options, *ros_options], name="wayfix", output="screen"))
    if is_true(given["use_navigation"]):
        actions.append(navigation(parameters, namespace, uses_sim_time))
    return actions


def is_true(text):
    return text.strip().lower() in ("true", "1")


def map_server(parameters, map_file, namespace, uses_sim_time):
    """Return the map server, with its own section of the parameters, and the manager that activates it."""
    own = (parameters.get("map_server") or {}).get("ros__parameters") or {}
    server = Node(
        package="nav2_map_server",
        executable="map_server",
        name="map_server",
        namespace=namespace,
        output="screen",
        parameters=[{**own, "yaml_filename": map_file, "use_sim_time": uses_sim_time}],
    )
    manager = Node(
        package="nav2_lifecycle_manager",
        executable="lifecycle_manager",
        name="lifecycle_manager_localization",
        namespace=namespace,
        output="screen",
        parameters=[{"autostart": True, "node_names": ["map_server"], "use_sim_time": uses_sim_time}],
    )
    return [server, manager]


def navigation(parameters, namespace, uses_sim_time):
    """Return Nav2 without its localization.

    Since Jazzy its bringup_launch.py can leave that out. It also fills in the parameters' placeholders, and knows where
    its release pushes the namespace. Humble has only navigation_launch.py for this.
    """
    folder = Path(get_package_share_directory("nav2_bringup"), "launch")
    arguments = {
        "params_file": write_patient(parameters),
        "namespace": namespace,
        "use_sim_time": str(uses_sim_time).lower(),
    }
    if "use_localization" in (folder / "bringup_launch.py").read_text():
        arguments |= {"use_localization": "False", "use_namespace": str(bool(namespace))}
        return GroupAction([include(folder / "bringup_launch.py", arguments)])
    return GroupAction([PushRosNamespace(namespace), include(folder / "navigation_launch.py", arguments)])


def include(path, arguments):
    return IncludeLaunchDescription(PythonLaunchDescriptionSource(str(path)), launch_arguments=list(arguments.items()))


def write_patient(parameters):
    """Return the name of a file of these parameters, in which the costmaps wait for the robot to find itself."""
    for name in ("global_costmap", "local_costmap"):
        costmap = parameters.get(name, {}).get(name, {}).get("ros__parameters", {})
        costmap.setdefault("initial_transform_timeout", PATIENCE)
    with tempfile.NamedTemporaryFile("w", prefix="nav2_params_", suffix=".yaml", delete=False) as file:
        yaml.safe_dump(parameters, file, sort_keys=False)
    atexit.register(Path(file.name).unlink, missing_ok=True)
    return file.name

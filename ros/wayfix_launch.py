"""Nav2 with wayfix in AMCL's place: the map server, wayfix, and Nav2's own navigation_launch.py.

ros2 launch ./wayfix_launch.py map:=/path/map.yaml params_file:=/path/nav2_params.yaml
"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, GroupAction, IncludeLaunchDescription
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node, PushRosNamespace
from launch_ros.substitutions import FindPackageShare

WAYFIX = ["wayfix"]


def generate_launch_description():
    nav2 = FindPackageShare("nav2_bringup")
    arguments = [
        DeclareLaunchArgument("map", description="The map's YAML file"),
        DeclareLaunchArgument("params_file", default_value=PathJoinSubstitution([nav2, "params", "nav2_params.yaml"])),
        DeclareLaunchArgument("namespace", default_value=""),
        DeclareLaunchArgument("use_sim_time", default_value="false"),
        DeclareLaunchArgument("use_wayfix", default_value="true", description="False where systemd runs it"),
        DeclareLaunchArgument("use_navigation", default_value="true", description="False to localize only"),
    ]
    params, namespace, sim_time = map(LaunchConfiguration, ("params_file", "namespace", "use_sim_time"))
    options = ["--params", params, ["--namespace=", namespace], "--ros-args", "-p", ["use_sim_time:=", sim_time]]
    wayfix = ExecuteProcess(
        cmd=[*WAYFIX, "ros2", *options],
        name="wayfix",
        output="screen",
        condition=IfCondition(LaunchConfiguration("use_wayfix")),
    )
    map_server = Node(
        package="nav2_map_server",
        executable="map_server",
        name="map_server",
        output="screen",
        parameters=[{"yaml_filename": LaunchConfiguration("map"), "use_sim_time": sim_time}],
    )
    manager = Node(
        package="nav2_lifecycle_manager",
        executable="lifecycle_manager",
        name="lifecycle_manager_localization",
        output="screen",
        parameters=[{"autostart": True, "node_names": ["map_server"], "use_sim_time": sim_time}],
    )
    navigation = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(PathJoinSubstitution([nav2, "launch", "navigation_launch.py"])),
        launch_arguments={"params_file": params, "namespace": namespace, "use_sim_time": sim_time}.items(),
        condition=IfCondition(LaunchConfiguration("use_navigation")),
    )
    in_namespace = GroupAction([PushRosNamespace(namespace), map_server, manager, navigation])
    return LaunchDescription([*arguments, wayfix, in_namespace])

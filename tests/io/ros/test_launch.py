"""What the launch file asks of each release of Nav2. ROS's `launch` is on no package index, so this is a stand-in."""

import runpy
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from support import ROOT, examples
from support.command import shell

CLASSES = {
    "launch": ["LaunchDescription"],
    "launch.actions": [
        "DeclareLaunchArgument",
        "ExecuteProcess",
        "GroupAction",
        "IncludeLaunchDescription",
        "OpaqueFunction",
    ],
    "launch.launch_description_sources": ["PythonLaunchDescriptionSource"],
    "launch_ros.actions": ["Node", "PushRosNamespace"],
}
PARAMETERS = """
map_server: {ros__parameters: {frame_id: floor, yaml_filename: ""}}
global_costmap: {global_costmap: {ros__parameters: {topic: <robot_namespace>/scan, enabled: KEEPOUT_ZONE_ENABLED}}}
local_costmap: {local_costmap: {ros__parameters: {initial_transform_timeout: 5.0}}}
"""


def made(kind, *arguments, **options):
    return SimpleNamespace(kind=kind, arguments=arguments, **options)


@pytest.fixture
def launch(tmp_path, monkeypatch):
    for module, names in CLASSES.items():
        monkeypatch.setitem(sys.modules, module, SimpleNamespace(**{name: partial(made, name) for name in names}))
    packages = SimpleNamespace(get_package_share_directory=lambda _: str(tmp_path))
    monkeypatch.setitem(sys.modules, "ament_index_python.packages", packages)
    for name in "launch", "params":
        (tmp_path / name).mkdir()
    (tmp_path / "params" / "nav2_params.yaml").write_text(PARAMETERS)

    def launch(bringup, **given):
        (tmp_path / "launch" / "bringup_launch.py").write_text(bringup)
        description = runpy.run_path(ROOT / "ros" / "wayfix_launch.py")["generate_launch_description"]()
        *declared, opaque = description.arguments[0]
        defaults = {each.arguments[0]: getattr(each, "default_value", None) for each in declared}
        return opaque.function(SimpleNamespace(launch_configurations=defaults | {"map": "map.yaml"} | given))

    return launch


def test_since_jazzy_nav2s_own_bringup_runs_without_localization_and_pushes_the_namespace_itself(launch):
    server, _, wayfix, group = launch("use_localization", namespace="robot1")
    (included,) = group.arguments[0]
    arguments = dict(included.launch_arguments)
    assert included.arguments[0].arguments[0].endswith("bringup_launch.py")
    assert [arguments[key] for key in ("use_localization", "use_namespace", "namespace")] == ["False", "True", "robot1"]
    assert server.parameters == [{"frame_id": "floor", "yaml_filename": "map.yaml", "use_sim_time": False}]
    assert "--namespace=robot1" in wayfix.cmd


def test_on_humble_the_namespace_is_pushed_and_filled_in(launch):
    pushed, included = launch("", namespace="robot1")[-1].arguments[0]
    assert (pushed.kind, pushed.arguments) == ("PushRosNamespace", ("robot1",))
    assert included.arguments[0].arguments[0].endswith("navigation_launch.py")
    assert "/robot1/scan" in Path(dict(included.launch_arguments)["params_file"]).read_text()


def test_the_costmaps_wait_for_a_search_unless_the_user_has_said_how_long(launch):
    (included,) = launch("use_localization")[-1].arguments[0]
    written = yaml.safe_load(Path(dict(included.launch_arguments)["params_file"]).read_text())
    wide, near = (written[name][name]["ros__parameters"] for name in ("global_costmap", "local_costmap"))
    assert wide == {"topic": "/scan", "enabled": "KEEPOUT_ZONE_ENABLED", "initial_transform_timeout": 86400}
    assert near == {"initial_transform_timeout": 5}


def test_it_can_start_the_map_server_alone(launch):
    actions = launch("use_localization", use_wayfix="False", use_navigation="false")
    assert [each.executable for each in actions] == ["map_server", "lifecycle_manager"]


def test_the_manual_prints_the_file_and_gives_only_arguments_that_it_declares(launch, tmp_path):
    printing, launching = examples("ros2.md", "sh")[1].splitlines()
    shell(printing, tmp_path)
    _, _, path, *arguments = launching.split()
    *declared, _ = runpy.run_path(tmp_path / path)["generate_launch_description"]().arguments[0]
    assert {each.partition(":=")[0] for each in arguments} <= {each.arguments[0] for each in declared}

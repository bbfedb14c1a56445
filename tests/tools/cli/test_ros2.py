"""`wayfix ros2` as far as it goes without DDS. tests/io/ros has the rest."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT
from support.command import WAYFIX, dora_env, wayfix
from support.robot import wait_for
from wayfix.graph.dataflow import Dataflow
from wayfix.io.ros.amcl import Parameters
from wayfix.runtime.ros import relay
from wayfix.tools.dataflow.amcl import amcl_dataflow
from wayfix.tools.dataflow.scaffold import make_folder


@pytest.mark.parametrize(
    ("arguments", "env", "words"),
    [
        ("--params absent.yaml", {}, "absent.yaml"),
        ("--map absent.yaml", {}, "no such map"),
        ("--namespace robot-1", {}, "not a name that ROS allows"),
        ("-r scan:=a", {}, "after --ros-args"),
        ("--map maps/lab --ros-args -p set_initial_pose:=true -p initial_pose.x:=500", {}, "outside the map"),
        (f"--python {sys.executable}", {}, "cannot import rclpy"),
        ("", {"ROS_LOCALHOST_ONLY": "1"}, "only ROS's rclpy can honour it"),
        ("", {"ROS_DOMAIN_ID": "seven"}, "not a domain"),
    ],
)
def test_a_mistake_ends_it_before_anything_starts(arguments, env, words):
    env = os.environ | {"PATH": "", "PYTHONPATH": "", "ROS_LOCALHOST_ONLY": "1"} | env  # so that DDS never starts
    assert words in wayfix("ros2", *arguments.split(), code=2, cwd=ROOT, env=env).stderr


def test_the_parameters_reach_the_nodes_that_need_them(tmp_path):
    parameters = Parameters(robot_model_type="nav2_amcl::OmniMotionModel", laser_min_range=0.3, tf_broadcast=False)
    dataflow = amcl_dataflow(parameters, {}, tmp_path, ROOT / "maps" / "lab", None)
    given = [(key, value) for node in dataflow.nodes for key, value in node.env.items()]
    assert {("min_range", 0.3), ("max_range", 100), ("tf_broadcast", False), ("folder", str(tmp_path))} <= set(given)
    assert {value for key, value in given if key == "drive"} == {"omnidirectional"}
    assert not any("map" in node.inputs for node in dataflow.nodes)


def test_what_runs_in_ros_s_python_suits_the_oldest():
    launch = wayfix("ros2", "--print", "launch").stdout
    assert repr([sys.executable, "-m", "wayfix"]) in launch
    for text in (launch, Path(relay.__file__).read_text()):
        imports = [n for n in ast.walk(ast.parse(text, feature_version=(3, 10))) if isinstance(n, ast.ImportFrom)]
        assert not any(each.module.startswith("wayfix") for each in imports)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="there is no systemd")
def test_systemd_accepts_the_unit(tmp_path):
    (unit := tmp_path / "wayfix.service").write_text(wayfix("ros2", "--print", "systemd").stdout)
    assert sys.executable in unit.read_text()
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert not done.returncode
    assert "wayfix.service" not in done.stderr


def test_the_unit_has_this_shells_ros():
    env = os.environ | {"RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp", "ROS_DOMAIN_ID": "7", "ROS_DISTRO": "humble"}
    unit = wayfix("ros2", "--print", "systemd", env=env).stdout
    assert "ROS_DOMAIN_ID=7\nEnvironment=RMW_IMPLEMENTATION=rmw_cyclonedds_cpp\n" in unit
    assert "/opt/ros/humble/" in unit


def test_a_node_that_ros_cannot_start_yet_is_tried_again(tmp_path):
    """This Python has rclpy, as it seems, and no network. No DDS is started."""
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\n[ "$1" = -c ] && exit 0\necho try >> {tmp_path}/tries\nexit 1\n')
    python.chmod(0o755)
    (tmp_path / "tries").touch()
    with subprocess.Popen([*WAYFIX, "ros2", "--python", python], env=dora_env(ROS_HOME=str(tmp_path))) as process:
        wait_for(lambda: process.poll() is not None or (tmp_path / "tries").read_text().count("try") > 1, 120)
        assert process.poll() != 2  # at which systemd would give up
        process.terminate()


def test_a_robots_own_folder_has_all_the_wires_of_the_command(tmp_path):
    def wires(dataflow):
        return {(node.id, port, source) for node in dataflow.nodes for port, source in node.sources.items()}

    make_folder(tmp_path, ["ros2"])
    command = amcl_dataflow(Parameters(), {}, tmp_path, None, None, console={}, smooth_rate=50)
    assert wires(command) <= wires(Dataflow(tmp_path / "dataflow.yml"))

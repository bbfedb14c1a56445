"""The ways to start a simulated robot's folder, and Dora's own tools on it."""

import re
import shlex
import signal
import subprocess
import time
from contextlib import contextmanager

import pytest

from support import examples
from support.command import WAYFIX, dora_env, processes_in, wayfix
from support.robot import Robot, add_follower, edit, wait_for


@pytest.fixture
def robot(tmp_path):
    wayfix("init", tmp_path, "--simulate")
    with Robot(tmp_path) as robot:
        yield robot


@contextmanager
def wayfix_run(folder):
    """Yields the process, and a function that gives what it has printed."""
    path = folder / "run.txt"
    with path.open("w") as log, subprocess.Popen([*WAYFIX, "run", folder], env=dora_env(), stderr=log) as process:
        try:
            yield process, path.read_text
        finally:
            process.terminate()


def test_dora_starts_the_folder_as_it_stands_and_its_tools_see_each_operator(robot):
    edit(robot.folder / "dataflow.yml", "# debug:", "debug:")
    assert "will wait" not in wayfix("check", robot.folder).stdout
    robot.dora("up")
    robot.dora("start", "dataflow.yml", "--detach")
    robot.wait_until_tracking(180)
    moved = wait_for(lambda: (row := robot.wait_until_tracking())["x"] > 2 and row)
    assert abs(moved["y"] - 1.2 - (moved["x"] - 1.2) * 0.2 / 9.4) < 0.1  # on the route's first leg

    robot.dora("param", "set", "dlm", "particles", "600")
    wait_for(lambda: "cannot change particles" in robot.log("dlm"))
    (commands,) = [block for block in examples("running.md", "sh") if "dora validate" in block]
    _, _, logs, echo, hz = (robot.dora_says(*shlex.split(line)[1:]) for line in commands.splitlines())
    assert "laser_odometry" in next(robot.folder.glob("*.html")).read_text()
    assert "cannot change particles" in logs
    assert "covariance" in echo
    assert "arbiter/pose" in hz
    assert "pose" in robot.dora_says("topic", "echo", "arbiter/map_to_odom", "--count", "1")  # no node listens to it

    assert "already running" in wayfix("run", robot.folder, code=2).stderr
    robot.dora("start", "dataflow.yml", "--detach", "--name", "second")
    wait_for(lambda: re.search(r"second +(Finished|Failed)", robot.dora_says("list")))
    assert "already running" in robot.log("dlm")
    assert len(list(robot.folder.glob("results/*/poses.csv"))) == 1
    robot.wait_until_tracking()


def test_dora_validate_finds_a_typo_in_any_wire(robot):
    edit(robot.folder / "dataflow.yml", "beams: laser/beams", "beams: laser/beems")
    with pytest.raises(AssertionError, match="beems"):
        robot.dora_says("validate", "dataflow.yml")


def test_a_packed_file_elsewhere_still_runs_in_the_robots_folder(robot):
    wayfix("pack", robot.folder, "--out", robot.folder / "elsewhere" / "packed.yml")
    robot.dora("up")
    robot.dora("start", "elsewhere/packed.yml", "--detach")
    robot.wait_until_tracking(180)
    wayfix("pose", "--global", cwd=robot.folder)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_wayfix_run_feeds_the_manuals_node_until_it_is_stopped(robot, stop):
    add_follower(robot.folder)
    with wayfix_run(robot.folder) as (process, printed):
        wait_for(lambda: re.search(r"\[follower\] 1\.\d\d m, 1\.\d\d m, .* rad, tracking", printed()), 180)
        assert "already running" in wayfix("run", robot.folder, code=2).stderr
        since = time.time()
        wayfix("pose", "--global", cwd=robot.folder)
        wait_for(lambda: any(row["status"] == "initializing" for row in robot.poses(since)))
        process.send_signal(stop)
        assert process.wait(10) == 0
    assert not processes_in(robot.folder)
    assert (robot.folder / "state" / "pose.json").exists()


def test_wayfix_run_refuses_a_mistake_before_it_starts_anything(robot):
    edit(robot.folder / "dataflow.yml", "map: site", "map: sight")
    assert "no such map" in wayfix("run", cwd=robot.folder, code=2).stderr
    assert not (robot.folder / "out").exists()


def test_a_neighbour_that_hangs_while_starting_is_named(robot):
    (robot.folder / "stuck.py").write_text("import time; time.sleep(1000)")
    edit(robot.folder / "dataflow.yml", "nodes:\n", "nodes:\n  - {id: stuck, path: stuck.py}\n")
    with wayfix_run(robot.folder) as (process, printed):
        wait_for(lambda: "Waiting for node stuck" in printed(), 180)
    assert process.returncode == 0
    assert not processes_in(robot.folder)

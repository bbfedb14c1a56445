"""The commands of the README and the walk-throughs, run by a shell as they are written there.

A test unpacks all the blocks of its page, so a new block fails it until it is run too. Only three things are changed:
the robot is simulated, as each page offers; it drives faster; and its console gets a free port.

`.ci/readme` runs the commands that install. Those that need ROS, or a robot that stands, are taken from their pages by
tests/io/ros and tests/console/live/test_docking.py.
"""

import json
import math
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from support import README, examples
from support.command import dora_env, rows, shell
from support.console import Client
from support.robot import edit, free_port, wait_for
from wayfix.core.robot import read_robot
from wayfix.site.layers import Site


@contextmanager
def running(folder, command, speed):
    """Run a robot until the block ends, and then press Ctrl-C. Yield a client of its console."""
    console = Client(free_port())
    edit(folder / "dataflow.yml", "port: 8080", f"port: {console.port}", "# speed: 1.0", f"speed: {speed}")
    with subprocess.Popen(["bash", "-c", f"exec {command}"], cwd=folder, env=dora_env()) as process:
        try:
            wait_for(console.is_up, 240)
            yield console
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0


def simulated(block):
    first, rest = block.split("\n", 1)
    return f"{first} --simulate\n{rest}"


def split_off_last_line(block):
    return block.strip().rsplit("\n", 1)


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    """The README's robot, after it has driven for a while."""
    folder = tmp_path_factory.mktemp("readme") / "robot"
    preparing, run = split_off_last_line(examples(README, "sh")[1])
    shell(preparing, folder.parent)
    with running(folder, run, speed=3):
        wait_for(lambda: any(path.read_text().count("tracking") > 900 for path in folder.glob("results/*/poses.csv")))
    return folder


@pytest.fixture
def drive(robot, tmp_path):
    """A folder with that robot's recording, as drive.mcap."""
    shutil.copy(*robot.glob("recordings/*.mcap"), tmp_path / "drive.mcap")
    return tmp_path


def test_the_readmes_commands_on_a_drive(robot):
    _demo, _dora, _ros, _install, on_a_drive = examples(README, "sh")
    shell(on_a_drive, robot)
    assert rows(robot / "replayed")[-1]["status"] == "tracking"
    assert all((robot / name).exists() for name in ("newer-site/map.yaml", "calibrated.yaml", "results/report.html"))


def test_the_readmes_python(robot, drive):
    shutil.copytree(robot / "site", drive / "site")
    printed = subprocess.check_output([sys.executable, "-c", *examples(README, "python")], cwd=drive, text=True)
    assert printed.endswith("tracking\n")


def test_a_robot_with_a_laser_and_finding_out_why_it_was_lost(tmp_path):
    make, check, run, poses, calibrate = examples("robot.md", "sh")
    (find_out,) = examples("black-box.md", "sh")
    folder = tmp_path / "robot"
    shell(simulated(make) + check, tmp_path)
    with running(folder, run, speed=2) as console:
        console.wait_for_status("tracking")
        assert "tracking" in shell(poses, folder)
        console.wait_for_status("tracking")
        console.post("/api/pose", {"x": 9, "y": 6, "yaw": 3})
        wait_for(lambda: "incident" in [event["kind"] for event in console.get("/api/events")])
        incident = wait_for(lambda: next(folder.glob("incidents/[0-9]*"), None))
        told = [event["what"] for event in console.get("/api/events") if event["kind"] == "reset"]
    assert told[:2] == ["pose 3.20 1.50 0.00", "search"]

    incident.rename(incident.with_name("2027-01-30T14-32-05.000000Z"))
    shell(find_out + calibrate, folder)
    assert "tracking" in {row["status"] for row in rows(folder / "again")}
    assert "lost" in (folder / "incidents" / "report.html").read_text()
    assert "lidar" in read_robot(folder / "robot.yaml").mounts


def test_a_robot_with_only_a_camera(tmp_path):
    make, drive, map_it, replay, update = examples("camera.md", "sh")
    check, run = split_off_last_line(drive)
    folder = tmp_path / "robot"
    shell(simulated(make) + "rm -r site\n" + check, tmp_path)
    with running(folder, run, speed=1) as console:
        wait_for(lambda: console.ask("GET", "/api/pose")[1].get("x", 0) > 7, 120)
    shell(map_it + replay + update, folder)
    assert rows(folder / "results" / "later")[-1]["status"] == "tracking"
    assert "keyframes" in Site(folder / "site2").files


def test_the_console(tmp_path):
    start, requests = examples("console.md", "sh")
    make, run = split_off_last_line(start)
    shell(make, tmp_path)
    with running(tmp_path / "sim", run, speed=1) as console:
        console.wait_for_status("tracking")
        answers = shell(requests.replace("8080", str(console.port)), tmp_path)
        wait_for(lambda: "pose 1.20 1.20 0.00" in [event["what"] for event in console.get("/api/events")])
    pose, _ = json.JSONDecoder().raw_decode(answers)
    assert pose["status"] == "tracking"


def test_mapping_and_editing(robot, drive):
    shutil.copytree(robot / "recordings", drive / "recordings")
    for name in "later.mcap", "ground.mcap", "first.mcap":
        shutil.copy(drive / "drive.mcap", drive / name)
    shutil.copy(robot / "site" / "map.yaml", drive / "plan.yaml")
    for path in robot / "site" / "map.png", robot / "dataflow.yml", robot / "robot.yaml":
        shutil.copy(path, drive)
    for name in "nodes", "operators":
        shutil.copytree(robot / name, drive / name)
    for block in examples("mapping.md", "sh"):
        shell(block, drive)
    assert {path.name for path in (drive / "building" / "floors").iterdir()} == {"0", "1"}


def test_tags(drive):
    _teach, print_them, make, survey = examples("docking.md", "sh")
    shell(print_them + make + survey + "wayfix check robot", drive)
    assert b"/Count 10" in (drive / "tags.pdf").read_bytes()
    assert "grid" in Site(drive / "site").files


def test_replaying(robot, drive):
    for name in "map.yaml", "map.png":
        shutil.copy(robot / "site" / name, drive)
    for block in examples("replay.md", "sh"):
        shell(block, drive)
    ends = [rows(drive / "results" / name)[-1] for name in "ab"]
    assert [row["source"] for row in ends] == ["dlm", "mcl"]
    assert math.dist(*([float(row["x"]), float(row["y"])] for row in ends)) < 0.2
    assert rows(drive / "results" / "beacons")[-1]["status"] == "tracking"
    assert (drive / "simulated" / "recording.mcap").exists()

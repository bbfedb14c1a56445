"""The manual's commands, run by a shell as they are written there.

Those that need a network or a ROS are not here: `.ci/wheel` installs wayfix, and tests/io/ros runs `wayfix ros2`.
"""

import re
import shutil
import signal
import subprocess
import sys

import pytest

from support import ROOT, examples
from support.command import dora_env, rows
from support.robot import edit, free_port, wait_for

README = "../README.md"


def commands(page, first_words):
    """Return the lines of the one block of a page that begins so."""
    (block,) = [each for each in examples(page, "sh") if each.startswith(first_words)]
    return block.splitlines()


def shell(lines, folder):
    script = "\n".join(lines)
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=dora_env(), capture_output=True, text=True)
    assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    """The README's robot, after it has driven for a while. Only its port and its speed are changed."""
    top = tmp_path_factory.mktemp("walk-through")
    *preparing, running = commands(README, "wayfix init")
    shell(preparing, top)
    folder = top / "robot"
    edit(folder / "dataflow.yml", "port: 8080", f"port: {free_port()}", "# speed: 1.0", "speed: 3")
    with subprocess.Popen(["bash", "-c", f"exec {running}"], cwd=folder, env=dora_env()) as process:
        wait_for(lambda: any(path.read_text().count("tracking") > 900 for path in folder.glob("results/*/poses.csv")))
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
    return folder


def test_the_readmes_commands_on_a_drive(robot):
    shell(commands(README, "wayfix map site"), robot)
    assert rows(robot / "replayed")[-1]["status"] == "tracking"
    assert all((robot / name).exists() for name in ("newer-site/map.yaml", "calibrated.yaml", "results/report.html"))


def test_the_readmes_python(robot, tmp_path):
    shutil.copy(*robot.glob("recordings/*.mcap"), tmp_path / "drive.mcap")
    shutil.copytree(robot / "site", tmp_path / "site")
    printed = subprocess.check_output([sys.executable, "-c", *examples(README, "python")], cwd=tmp_path, text=True)
    assert printed.endswith("tracking\n")


def test_each_command_of_the_page_on_mapping(robot, tmp_path):
    shutil.copytree(robot / "recordings", tmp_path / "recordings")
    for name in "later.mcap", "ground.mcap", "first.mcap":
        shutil.copy(*robot.glob("recordings/*.mcap"), tmp_path / name)
    shutil.copy(robot / "site" / "map.yaml", tmp_path / "plan.yaml")
    for path in robot / "site" / "map.png", robot / "dataflow.yml", robot / "robot.yaml":
        shutil.copy(path, tmp_path)
    for name in "nodes", "operators":
        shutil.copytree(robot / name, tmp_path / name)
    for block in examples("mapping.md", "sh"):
        shell([block], tmp_path)
    assert {path.name for path in (tmp_path / "building" / "floors").iterdir()} == {"0", "1"}


@pytest.mark.parametrize("page", ["robot.md", "camera.md", "docking.md"])
def test_the_folder_that_a_page_makes_passes_its_check(tmp_path, page):
    making = re.search(r"(?m)^wayfix init robot .*", (ROOT / "docs" / page).read_text())[0]
    shell([making, "cd robot", "wayfix check"], tmp_path)

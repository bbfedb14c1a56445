"""With no ROS: Dora's bridge against another maker's DDS, in a network namespace that has only loopback."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from support import README, ROOT, SAMPLES, examples
from support.command import WAYFIX, dora_env, wayfix
from support.robot import edit
from wayfix.core import se2
from wayfix.site.grid import OCCUPIED
from wayfix.site.layers import Site

ISOLATED = ["unshare", "--net", *["--map-root-user"] * (os.geteuid() != 0), "sh", "-c"]
LOOPBACK = 'ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo && exec "$@"'
CYCLONE = '<General><Interfaces><NetworkInterface name="lo" multicast="true"/></Interfaces></General>'
COMMAND, _launch = examples("ros2.md", "sh")


def test_the_readme_has_the_manuals_command():
    assert COMMAND in examples(README, "sh")


@pytest.mark.parametrize(
    ("namespace", "start"),
    [
        ("", ["dora", "run", "dataflow.yml"]),
        ("", COMMAND.split()),
        ("/r1", [*WAYFIX, "ros2", "--namespace", "r1", "--console"]),
        ("", [*WAYFIX, "ros2", "--map", "twins", "--publish-map"]),
    ],
    ids=["a folder", "the manual's command", "a namespace and the console", "floors that look alike"],
)
def test_it_stands_in_for_amcl(tmp_path, namespace, start):
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, LOOPBACK, "sh", "true"]).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("cannot make a network namespace with unshare and ip")
    wayfix("init", tmp_path, "--sensors", "ros2")
    edit(tmp_path / "dataflow.yml", "map: site", "map: maps/lab")
    shutil.copy(SAMPLES / "nav2_params.yaml", tmp_path)
    for floor in "lower", "upper":
        shutil.copytree(ROOT / "maps" / "lab", tmp_path / "twins" / "floors" / floor)
    command = [*ISOLATED, LOOPBACK, "sh", sys.executable, "-P", ROOT / "tests" / "support" / "ros_robot.py", tmp_path]
    env = dora_env(CYCLONEDDS_URI=CYCLONE, ROS_DOMAIN_ID="0", ROS_HOME=str(tmp_path), PYTHONPATH="")
    done = subprocess.run([*command, namespace, *start], env=env, capture_output=True, text=True, timeout=180)
    seen = json.loads(done.stdout or "{}")
    assert seen.get("obeyed"), done.stdout + done.stderr[-5000:]
    assert (seen["frame"], seen["tf"][:2]) == ("map", ["map", "odom"])
    assert seen["pose"] == pytest.approx([6, 1.5, 0.5], abs=0.04)
    assert se2.compose(se2.pose(*seen["tf"][2:]), se2.pose(1)) == pytest.approx([6, 1.5, 0.5], abs=0.05)
    assert seen["report"] == "Tracking."
    assert 0 < seen["variance"] < 1
    if "--console" in start:
        assert seen["console map"]["grid"]["width"] == Site(ROOT / "maps" / "lab").grid.cells.shape[1]
        assert ("reset", "the topic initialpose") in [(each["kind"], each["why"]) for each in seen["console events"]]
        assert "reset: pose 10.00 6.00 0.00" in done.stderr
        assert list(tmp_path.glob("wayfix/*/r1/amcl/results/*/events.csv"))
    if "twins" in start:
        cells = Site(ROOT / "maps" / "lab").grid.cells
        assert seen["floors"][:2] == ["", "upper"]
        assert seen["map"] == [*cells.shape[::-1], (cells == OCCUPIED).sum()]

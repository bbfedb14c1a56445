"""`wayfix ros2` beside real rclpy on Fast DDS, in a network namespace. `.ci/ros` installs that ROS."""

import json
import math
import os
import pickle
import shutil
import subprocess

import numpy as np
import pytest
from rosbags.rosbag2 import Reader

from support import ROOT, SAMPLES, real_data
from support.command import WAYFIX, dora_env, processes_in, rows, wayfix
from support.robot import edit
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.runtime.ros import relay
from wayfix.simulation.scenario import load_scenario
from wayfix.site.grid import DOUBTFUL, FREE
from wayfix.site.layers import Site
from wayfix.site.ros_map import write_ros_map

ROS, SUPPORT = ROOT / ".ros" / "bin", ROOT / "tests" / "support"
ISOLATED = ["unshare", "--net", "--mount", *["--map-root-user"] * (os.geteuid() != 0), "sh", "-ec"]
LOOPBACK = "mount -t tmpfs none /dev/shm; ip link set lo up"  # Fast DDS also speaks through shared memory
CABLE = f"""{LOOPBACK}; ip link add cable0 type veth peer cable1; ip address add 10.0.0.1/24 dev cable0
    for end in cable0 cable1; do ip link set $end addrgenmode none; ip link set $end up; done"""
LASER_START, LASER_MOUNT = se2.pose(6.37, -8.91, -2.98), se2.pose(0.004, 0, math.pi / 2)


@pytest.fixture(autouse=True)
def _ros():
    needs = {
        "run .ci/ros first": ["test", "-f", ROS.parent / "installed"],
        "Debian's python3-tf2 is absent": ["/usr/bin/python3", "-c", "import tf2_py"],
        "cannot make a network namespace with unshare and ip": [*ISOLATED, CABLE],
    }
    for reason, command in needs.items():
        if not shutil.which(command[0]) or subprocess.run(command).returncode:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def as_ros_map(path):
    grid = Site(path).grid
    data = np.array([0, 100, -1], np.int8)[grid.cells].ravel().tolist()
    return {"data": data, "size": (*grid.cells.shape[::-1], grid.resolution), "origin": grid.origin.tolist()}


def floor(name, x, y, yaw):
    directions = -np.exp(1j * (yaw + np.arange(360) * math.tau / 360))
    ranges = load_scenario(name).floor().cast(np.full(360, complex(x, y)), directions).tolist()
    return {"map": as_ros_map(ROOT / "maps" / name), "ranges": ranges, "pose": (x, y, yaw)}


def play(folder, scene, network, env=(), **given):
    given |= {"wayfix": WAYFIX, "floors": (floor("lab", 6, 1.5, 0.5), floor("tour", 1.6, 1.3, -1))}
    (folder / "given.pickle").write_bytes(pickle.dumps(given))
    shutil.copy(SAMPLES / "nav2_params.yaml", folder)
    env = dora_env(ROS_HOME=str(folder), TMPDIR=str(folder), ROS_DOMAIN_ID="7", **dict(env))
    env["PATH"] += f"{os.pathsep}{ROS}"
    command = [*ISOLATED, f'{network}; exec "$@"', "sh", ROS / "python", SUPPORT / "rclpy_scenes.py", folder, scene]
    done = subprocess.run(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=600)
    assert (folder / "seen.json").exists(), done.stdout
    assert not processes_in(folder)
    assert not list(folder.glob("wayfix-*"))
    assert not [log for log in folder.glob("*.log") if "restarting" in log.read_text()]
    return json.loads((folder / "seen.json").read_text())


def apart(links, offline):
    """The distance of each pose that a real tf buffer composes from the replay's."""
    listener = ["/usr/bin/python3", SUPPORT / "tf2_listener.py"]
    live = np.array(json.loads(subprocess.check_output(listener, input=json.dumps(links), text=True)))
    live = live[live[:, 0] > offline[0, 0]]
    return np.hypot(*(live[:, axis] - np.interp(live[:, 0], offline[:, 0], offline[:, axis]) for axis in (1, 2)))


@pytest.mark.parametrize(
    ("network", "laser"), [(CABLE, "PointCloud2"), (LOOPBACK, "CustomMsg")], ids=["cable", "loopback"]
)
def test_one_robot_drives_through_olin_while_another_takes_orders(tmp_path, network, laser):
    bag, site = real_data("bags/olin/macfirst_floor_take_2"), tmp_path / "olin.yaml"
    grid = Site(real_data("bags/olin/mac_1st_floor_9_23.yaml")).grid
    grid.cells[grid.cells == DOUBTFUL] = FREE  # as Nav2's map server reads it
    write_ros_map(site, grid)
    start = se2.compose(LASER_START, se2.inverse(LASER_MOUNT)).round(3).tolist()
    wayfix("replay", bag, "--map", site, f"--start={','.join(map(str, start))}", "--out", tmp_path / "replay")
    with Reader(bag) as reader:
        topics = [each for each in reader.connections if each.topic in ("/scan", "/tf", "/tf_static")]
        messages = [(stamp, each.topic, bytes(data)) for each, stamp, data in reader.messages(topics)]

    seen = play(tmp_path, "two_robots", network, bag=messages, olin=as_ros_map(site), start=start, laser=laser)

    offline = np.array([[float(row[key]) for key in "txy"] for row in rows(tmp_path / "replay")])
    redated = [[stamp - SECOND * 4 // 5 * (parent == "map"), parent, *rest] for stamp, parent, *rest in seen["tf"]]
    heard, sooner = apart(seen["tf"], offline), apart(redated, offline)
    for name, metres in {"as heard": heard, "dated 0.2 s ahead": sooner}.items():
        print(f"{name}: {len(metres)} poses; median, 95 % and most {np.percentile(metres, [50, 95, 100]).round(3)} m")
    print(f"a dead laser is told after {seen['silence']:.2f} s")
    assert len(heard) > 800  # of the bag's 920
    # Dated a second ahead, as Nav2's parameters ask, each correction is used a second late. These wheels slip in turns.
    assert max(np.median(heard), np.median(sooner)) < 0.05
    assert max(heard.max(), sooner.max()) < 0.25
    assert seen["silence"] < 1
    assert bool(seen["packets"]) == (network == CABLE)
    assert "does not need these parameters: alpha1, " in (tmp_path / "lab.log").read_text()
    assert (tmp_path / "wayfix" / "domain7" / "lab" / "amcl" / "pose.json").exists()


def test_mistakes_are_named_and_discovery_stays_on_this_host(tmp_path):
    assert not play(tmp_path, "mistakes", CABLE, {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"})["packets"]


@pytest.mark.parametrize("site", ["maps/lab", "site"], ids=["its own map", "ROS's map"])
def test_a_robots_own_folder_uses_rclpy_too_and_keeps_to_localhost(tmp_path, site):
    wayfix("init", tmp_path / "robot", "--sensors", "ros2")
    settings = "namespace: lab\n      ros_args: -r /tf:=tf -r /tf_static:=tf_static\n      ROS_LOCALHOST_ONLY: 1"
    settings += "\n      ROS_AUTOMATIC_DISCOVERY_RANGE: SUBNET"
    edit(tmp_path / "robot" / "dataflow.yml", "map: site", f"map: {site}", "scan_topic: scan", settings)
    env = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    assert not play(tmp_path, "own_folder", CABLE, env, map_from_ros=site == "site")["packets"]


def test_a_topic_whose_name_rclpy_refuses_is_passed_over(tmp_path):
    assert play(tmp_path, "odd_topic", LOOPBACK, relay=relay.__file__)["topics"] == ["/rosout"]

"""`wayfix calibrate`, and the warning that asks for it, on drives through a made-up room."""

import json
import math

import numpy as np
import pytest

from support import SAMPLES
from support.command import wayfix
from support.worlds import ROOM, flaser, line
from wayfix.core import se2
from wayfix.core.files.tum import read_tum
from wayfix.core.robot import read_robot

BEARINGS = np.radians(np.arange(-90, 91))
MOUNT, LATE = se2.pose(0.2, 0, 0.14), 3  # the laser's true mount, which the log states as zero; and scans of delay
WHEELS = 1.15, 1.15, 0.8


def figure_of_eight():
    """With straights, stops, and turns both ways."""
    legs = [((0.05, 0, 0), 30), ((0, 0, 0), 8), ((0.03, 0, math.pi / 30), 60), ((0.05, 0, 0), 20)]
    legs += [((0, 0, -math.pi / 20), 20), ((0.08, 0, 0), 20), ((0.03, 0, -math.pi / 30), 60), ((0.03, 0, 0), 30)]
    poses = [se2.pose(3, 2.5, 0)]
    for step, count in [*legs, ((0, 0, math.pi / 20), 20)] * 4:
        poses += line(poses[-1], step, count + 1)[1:]
    return poses


def record(path, truths, mount=MOUNT, late=LATE, wheels=WHEELS):
    rng, odometry, lines = np.random.default_rng(0), se2.pose(), []
    for i, truth in enumerate(truths):
        odometry = se2.compose(odometry, se2.between(truths[max(i - 1, 0)], truth) * wheels)
        x, y, yaw = se2.compose(truths[max(i - late, 0)], mount)
        ranges = ROOM.cast(np.full(181, complex(x, y)), np.exp(1j * (yaw + BEARINGS)))
        lines.append(flaser(i / 10, ranges + rng.normal(0, 0.01, 181), odometry))
    path.write_text("".join(lines))
    return path


def calibrate(log, out, *flags):
    return json.loads(wayfix("calibrate", log, "--out", out, "--json", *flags).stdout)


def asks_for_it(log, out, *flags):
    wayfix("replay", log, "--out", out, *flags)
    return [text for text in json.loads((out / "summary.json").read_text())["warnings"] if "wayfix calibrate" in text]


def test_a_replay_tells_of_the_faults_and_calibrate_mends_them(room, tmp_path):
    log, robot = record(tmp_path / "run.clf", truths := figure_of_eight()), tmp_path / "robot.yaml"
    assert "the laser looks turned by 8 degrees" in " ".join(asks_for_it(log, tmp_path / "before"))
    assert "looks turned by 8 degrees" in (tmp_path / "before" / "report.html").read_text()

    robot.write_text("mounts: {gnss: {x: -0.1}}")
    found = calibrate(log, robot)
    assert (found["distance_scale"], found["turn_scale"]) == pytest.approx((1 / 1.15, 1 / 0.8), rel=0.02)
    assert (found["laser_x"], found["laser_y"], found["laser_yaw"]) == pytest.approx(MOUNT, abs=0.02)
    assert found["laser_delay"] == pytest.approx(0.3, abs=0.03)
    assert read_robot(robot).mount("gnss").x == -0.1
    assert not asks_for_it(log, tmp_path / "after", "--robot", robot, "--map", room.map, "--start=3,2.5,0")
    poses = read_tum(tmp_path / "after" / "trajectory.tum")
    assert np.percentile(np.hypot(*(poses[:, 1:3] - np.array(truths)[:, :2]).T), 95) < 0.03
    assert not calibrate(log, robot)["changed"]


def test_what_a_straight_drive_cannot_show_is_said_and_left_as_stated(tmp_path):
    log = record(tmp_path / "run.clf", line((1, 2.5, 0), (0.03, 0, 0), 220), late=0)
    found = calibrate(log, tmp_path / "robot.yaml")
    assert found["distance_scale"] == pytest.approx(1 / 1.15, rel=0.02)
    assert (found["turn_scale"], found["laser_x"], found["laser_delay"]) == (None, None, None)
    assert "too few turns" in found["not_shown"]["wheels.turn_scale"]
    assert read_robot(tmp_path / "robot.yaml").wheels.turn_scale == 1


def test_the_range_limit_in_a_dataflow_reaches_the_laser(tmp_path):
    log = record(tmp_path / "run.clf", line((1, 2.5, 0), (0.03, 0, 0), 220), late=0)
    wayfix("init", tmp_path / "robot", "--sensors", "lidar,wheels")
    dataflow = tmp_path / "robot" / "dataflow.yml"
    dataflow.write_text(dataflow.read_text().replace("max_range: 30.0", "max_range: 0.05"))
    assert calibrate(log, tmp_path / "blind.yaml", "--dataflow", dataflow)["distance_scale"] is None
    found = calibrate(log, tmp_path / "far.yaml", "--dataflow", dataflow, "--set", "laser.max_range=20")
    assert found["distance_scale"] == pytest.approx(1 / 1.15, rel=0.02)


def test_with_no_wheels_nothing_is_shown(tmp_path):
    log = record(tmp_path / "run.clf", figure_of_eight()[:300], wheels=(0, 0, 0))
    found = calibrate(log, tmp_path / "robot.yaml")
    assert not found["values"]
    assert "no wheel odometry" in found["not_shown"]["lidar.yaw"]


def test_a_robot_file_of_version_2_opens():
    robot = read_robot(SAMPLES / "v2" / "robot.yaml")
    assert (robot.wheels.factors(), robot.delays) == ((0.96, 1.02, 0.01), {"lidar": 0.09})

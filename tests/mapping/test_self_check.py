"""Mapping puts a wrong robot file right, and says whether the map is good."""

import numpy as np
import pytest

from support import real_data
from support.command import wayfix
from support.mapping import aligned_errors
from wayfix import localize
from wayfix.core import se2
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import Scan
from wayfix.core.robot import Mount, Robot, read_robot
from wayfix.estimation.odometry.correction import Correction
from wayfix.sensors.laser.beams import to_beams


@pytest.mark.parametrize(
    ("trouble", "words", "value", "expected"),
    [
        ("mirrored", "mirrored", lambda robot: abs(robot.mount("lidar").roll), np.pi),
        ("late-scans", "later than the wheels", lambda robot: robot.delays["lidar"], 0.38),
        ("bent-mount", "turned by 8 degrees", lambda robot: robot.mount("lidar").yaw, 0),
        ("wrong-wheels", "times the turn", lambda robot: robot.wheels.turn_scale, 1.23),
    ],
)
def test_what_the_drive_shows_is_used_said_and_offered(tmp_path, trouble, words, value, expected):
    folder = real_data(f"troubles/{trouble}")
    assert words in wayfix("map", "grid", folder / "run.clf.gz", "--out", tmp_path, "--to", "250").stdout
    assert value(read_robot(tmp_path / "robot-corrected.yaml")) == pytest.approx(expected, abs=0.04)
    gaps = aligned_errors(tmp_path, folder / "reference.tum")
    assert np.isfinite(gaps).mean() > 0.4 and np.median(gaps[np.isfinite(gaps)]) < 0.15


def test_a_robot_file_that_is_near_enough_is_left_alone(tmp_path):
    said = wayfix("map", "grid", real_data("troubles/floor-hits/run.clf.gz"), "--out", tmp_path).stdout
    assert "Against" not in said and said.splitlines()[-1].startswith("The map is good")
    assert not (tmp_path / "robot-corrected.yaml").exists()


def test_a_real_laser_that_sweeps_against_its_beams_order(tmp_path):
    folder = real_data("bags/olin")
    bag = folder / "macfirst_floor_take_2"
    assert "last beam of a scan first" in wayfix("map", "grid", bag, "--out", tmp_path).stdout
    on_own_map = {
        pose.stamp // 10**6: pose for pose in localize(bag, folder / "mac_1st_floor_9_23.yaml", (6.37, -8.91, 1.73))
    }
    made = read_tum(tmp_path / "trajectory.tum")
    turns = np.unwrap([yaw - on_own_map[int(t * 1e3)].pose[2] for t, _, _, yaw in made if int(t * 1e3) in on_own_map])
    assert len(turns) > 300 and np.degrees(np.percentile(np.abs(turns - np.median(turns)), 98)) < 2


def test_a_reversed_sweep_has_the_same_beams_at_the_other_times():
    scan = Scan(0, np.array([1, 2, 3], np.float32), -1.0, 1.0, 0.1, 10.0, 0.01)
    plain = to_beams(scan, Mount(), se2.pose())
    corrected = to_beams(Correction(Robot(reversed_sweeps=["Lidar"])).apply(scan), Mount(), se2.pose())
    assert corrected.ends == pytest.approx(plain.ends[::-1]) and corrected.delays.tolist() == plain.delays.tolist()

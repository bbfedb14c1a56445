import numpy as np
import pytest

from benchmarks.support.landmarks import kitchen_errors, slam_errors
from support import real_data
from support.command import rows, wayfix
from wayfix.core import se2
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.sensors.landmarks.features import Features, place, rooted
from wayfix.sensors.landmarks.slam import MOST_ACTIVE, Slam
from wayfix.site.points import read_points
from wayfix.tools.report.metrics import evaluate

ROOM = """
walls: [[[0, 0], [6, 0], [6, 4], [0, 4], [0, 0]]]
blank_walls: 0
route: {points: [[2, 1.2], [4.5, 1.2], [4.5, 2.6], [3.5, 2.6]]}
wheels: {heading_bias: 0.08, slips_per_minute: 0}
rgbd: {mount: {x: 0.1, z: 0.9}, rate: 4, width: 320, height: 240, field_of_view: 1.1}
"""


def test_a_camera_is_placed_although_most_matches_are_wrong():
    rng = np.random.default_rng(0)
    points, descriptors = rng.uniform(-2, 2, (200, 3)), (255 * rng.random((200, 128)) ** 6).astype(np.uint8)
    seen = points - (1, 2, 0.5)
    seen[rng.permutation(200)[:130]] = rng.uniform(-2, 2, (130, 3))
    placing = place(Features(seen, descriptors), points, rooted(descriptors), rng)
    assert placing.camera[:3, 3] == pytest.approx([1, 2, 0.5], abs=0.01)
    assert place(Features(rng.uniform(-2, 2, (200, 3)), descriptors), points, rooted(descriptors), rng) is None


def test_the_state_stays_bounded_and_no_landmark_is_lost():
    slam = Slam(se2.pose(), OdometryNoise())
    for step in range(200):
        slam.move(se2.pose(0.5))
        for ahead in range(1, 5):
            slam.observe(str(step + ahead), np.hypot(ahead / 2, 1), np.arctan2(1, ahead / 2))
    assert (len(slam.state), len(slam.points())) == (3 + 2 * MOST_ACTIVE, 203)
    assert slam.points()["200"][:2] == pytest.approx((100.5, 1))
    assert slam.points()["200"].sigma > slam.points()["2"].sigma


def test_slam_on_a_real_drive_leaves_out_the_other_robots():
    real_data("beacons/mrclam6-1")
    errors, strays = slam_errors()
    assert errors.mean() < 0.25
    assert not strays


def test_real_frames_are_placed_on_a_map_of_the_others():
    real_data("rgbd/kitchen")
    assert np.mean(kitchen_errors() <= 0.1) >= 0.8


def test_a_drive_is_mapped_by_slam_and_another_is_localized_on_it(tmp_path):
    (tmp_path / "room.yaml").write_text(ROOM)
    wayfix("simulate", "room.yaml", "--out", "first", cwd=tmp_path)
    mapping = "map", "landmarks", "first/recording.mcap", "--start", "2,1.2,0"
    wayfix(*mapping, cwd=tmp_path)
    assert "--force" in wayfix(*mapping, cwd=tmp_path, code=2).stderr
    x, y = np.array([point[:2] for point in read_points(tmp_path / "site" / "landmarks.csv").values()]).T
    assert np.all((np.abs(x - 3) < 3.4) & (np.abs(y - 2) < 2.4))
    wayfix("demo", "room.yaml", "--seed", 1, "--map", "site", "--out", "out", cwd=tmp_path)
    assert rows(tmp_path / "out")[-1]["source"] == "landmark_mcl"
    assert evaluate(tmp_path / "out", tmp_path / "out" / "reference.tum")["max"] < 0.15

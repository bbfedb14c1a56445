"""A sample of each version of each format of ours must always open."""

import shutil

import numpy as np
import pytest

from support import ROOT, SAMPLES
from support.command import rows, wayfix
from support.worlds import ROOM
from wayfix.core.errors import InputError
from wayfix.core.robot import read_robot
from wayfix.graph.scripts import node_class
from wayfix.io.recordings.formats import open_recording
from wayfix.io.results.poses import read_poses
from wayfix.io.results.votes import read_votes
from wayfix.simulation.scenario import load_scenario
from wayfix.site.corners import read_corners
from wayfix.site.layers import Site
from wayfix.site.state import read_pose_file
from wayfix.tools.report.metrics import evaluate

V1 = SAMPLES / "v1"


def test_robot_file_1():
    assert read_robot(V1 / "robot.yaml").mount("lidar").x == 0.12


def test_robot_file_2():
    robot = read_robot(SAMPLES / "v2" / "robot.yaml")
    assert (robot.mount("lidar").x, robot.wheels.factors(), robot.delays) == (0.12, (0.96, 1.02, 0.01), {"lidar": 0.09})


def test_robot_file_3():
    assert read_robot(SAMPLES / "v3" / "robot.yaml").reversed_sweeps == ["lidar"]


def test_result_3():
    assert list(read_poses(SAMPLES / "v3" / "result" / "poses.csv")["floor"]) == ["", "-1", "-1"]


def test_saved_pose_2():
    saved = read_pose_file(SAMPLES / "v2" / "pose.json")
    assert (saved.pose, saved.floor) == ((1.5, 2.0, -0.5), "-1")


def test_marks_1():
    marks = Site(V1 / "site").marks
    assert (marks.poses["dock"], marks.areas[0].kind, marks.areas[0].polygon[2]) == ((1, 2, 0.5), "lift", (9, 9))


def test_graph_1():
    graph = Site(V1 / "site").graph
    assert (graph.poses[0].tolist(), len(graph.poses), len(graph.submaps)) == ([4, 1, 0], 2, 1)
    assert np.abs(ROOM.from_nearest_wall(graph.surface_points() @ [1, 1j])).max() < 0.1


def test_scenario_1():
    assert load_scenario(str(V1 / "scenario.yaml")).lidar.range == 4.0


def test_result_1():
    figures = evaluate(V1 / "result", V1 / "result" / "trajectory.tum")
    assert figures["paired"] == 3
    assert 0 < figures["sigma"] < 0.3
    assert list(read_poses(V1 / "result" / "poses.csv")["cause"]) == ["", "", ""]


def test_result_2():
    assert list(read_poses(SAMPLES / "v2" / "result" / "poses.csv")["cause"]) == ["pose not confirmed", "", ""]


def test_a_later_version_is_refused_as_such(tmp_path):
    (tmp_path / "robot.yaml").write_text("version: 4\nlegs: 4\n")
    with pytest.raises(InputError, match="newer wayfix"):
        read_robot(tmp_path / "robot.yaml")


def test_corners_1():
    corners = read_corners(V1 / "corners.yaml")
    assert (len(corners.corners), len(corners.zones), corners.corners["c6"].x) == (24, 4, 2.4)


def test_saved_pose_1():
    saved = read_pose_file(V1 / "pose.json")
    assert (saved.pose, saved.map) == ((1.5, 2.0, -0.5), "0badcafe")


def test_recording_1():
    recording = open_recording(V1 / "recording.mcap")
    last = dict(recording.messages())
    assert (recording.robot().mount("lidar").x, recording.robot().mount("stereo").z) == (0.12, 0.76)
    assert (last["wheels"].pose[0], last["lidar"].ranges.tolist(), last["stereo"].baseline) == (0.1, [1, 2, 3], 0.12)
    assert [last[name].pixels[7, 15] for name in ("stereo", "colour", "depth")] == [127] * 3


def test_landmark_layers_1():
    site = Site(V1 / "site")
    assert (site.beacons["007"].radius, site.landmarks["f2"].sigma) == (1.5, 0.02)
    assert (site.features.ids, site.features.points[1, 2], site.features.descriptors[1, 5]) == (["f1", "f2"], 1.2, 133)
    assert (dict(open_recording(V1 / "recording.mcap").messages())["sightings"].ids) == ("f1", "f2")


def test_the_layers_of_gps_places_ndt_and_overhead_1():
    site = Site(V1 / "site")
    assert (site.geo.heading, site.cameras["hall"].height) == (0.4, 2.5)
    assert (site.places.poses[2].tolist(), site.places.pictures.tolist()) == ([6, 7, 8], [0, 0, 1, 1, 2, 2])
    assert (site.cloud.cubes.places[1].tolist(), site.cloud.cubes.counts[0], site.cloud.errors[1, 1]) == (
        [2, 0, 0],
        2,
        0.03,
    )


def test_key_frames_1():
    layer = Site(V1 / "site").keyframes
    assert (layer.points.positions[1].tolist(), layer.points.patches[1, 0, 3]) == ([3, 4, 5], 147)
    assert (layer.index.poses[2].tolist(), layer.feature_positions[5, 2], layer.lens[4]) == ([6, 7, 8], 17, 0.12)


def test_votes_1():
    assert read_votes(V1 / "result" / "votes.csv")[1] == (1.0, "gps", "rejected", 0.0, {"dlm": -0.12})


@pytest.mark.parametrize("release", ["0.1", "0.2", "0.3"])
def test_an_old_robot_folder_with_its_own_copies_of_the_scripts(release, room, tmp_path):
    shutil.unpack_archive(V1 / f"robot-folder-{release}.tar.xz", tmp_path, filter="data")
    shutil.copytree(ROOT / "maps", tmp_path / "maps")
    wayfix("check", tmp_path)
    assert all(map(node_class, tmp_path.glob("*/*.py")))
    wayfix(
        *room.replay, "--dataflow", tmp_path / "dataflow.yml", "--set", "switch.penalty=0.1", "--out", tmp_path / "out"
    )
    assert rows(tmp_path / "out")[-1]["status"] == "tracking"


def test_markers_and_taught_scans_1():
    site = Site(V1 / "site")
    assert [(str(tag), marker.yaw, marker.size) for tag, marker in site.markers.items()] == [
        ("tag36h11 7", 1.5708, 0.16),
        ("aruco6x6 7", 0, 0.1),
    ]
    assert site.taught["dock"].tolist() == [[1, -0.5, 0], [1, 0.5, 0], [1, 0.75, -1]]

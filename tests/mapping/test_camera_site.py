"""A camera-only robot, from a simulated drive to a pose on its own site."""

import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

import wayfix as api
from benchmarks.grid_mapping import median_and_p95
from support import real_data, slow
from support.command import rows, wayfix
from support.robot import edit
from wayfix import Odometry, StereoImage
from wayfix.core import se2
from wayfix.core.errors import InputError
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND
from wayfix.io.recordings.chain import Chain
from wayfix.mapping.camera.scale import Ruler, agreed_scale
from wayfix.mapping.drive import Drive
from wayfix.mapping.key_poses import KeyPoses
from wayfix.mapping.reckoning import Reckoning
from wayfix.mapping.site import SiteBuilder
from wayfix.mapping.visual_loops import visual_chain, visual_loops
from wayfix.mapping.whole_site import build_site
from wayfix.simulation.export import export
from wayfix.simulation.scenario import Scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.agreement import disagreements
from wayfix.site.grid import FREE, OCCUPIED
from wayfix.site.layers import Site
from wayfix.tools.dataflow.scaffold import dataflow_for

# Half a ZED's pixels for speed, and twice its baseline for the same depth noise.
CAMERA = {
    "mount": {"x": 0.15, "z": 0.76},
    "rate": 5,
    "width": 336,
    "height": 188,
    "field_of_view": 1.5,
    "baseline": 0.24,
}
LOOP = [[3, 1.5], [9.5, 1.5], [9.5, 7.5], [1.5, 7.5], [1.5, 1.5], [6, 1.5]]
LATER = [[9.2, 3], [9.2, 7.2], [1.8, 7.2], [1.8, 2]]
FLOOR = {"walls": [[[0, 0], [11, 0], [11, 9], [0, 9], [0, 0]]], "boxes": [[3, 3, 8, 6]], "wheels": {"rate": 10}}
START = "3,1.5,0"


def simulation(points, seed=0, streams=None, people=0, **changes):
    scenario = FLOOR | {"route": {"points": points, "speed": 0.8}, "people": {"count": people}, "kind": True}
    return Simulation(Scenario.model_validate(scenario | (changes or {"stereo": CAMERA})), seed, streams)


def recorded(folder, *arguments, **options):
    slow()
    export(simulation(*arguments, **options), folder, lambda _: None)
    return folder


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("first"), LOOP, people=1)


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("later"), LATER, people=3)


@pytest.fixture(scope="module")
def site(first):
    wayfix("map", "site", first / "recording.mcap", "--start", START, "--out", first / "made")
    return first / "made"


def errors_and_statuses(driven, site, change=lambda message: message, sensors=("zed", "wheels")):
    """Push a simulated drive to a pipeline with no start pose."""
    robot = site / "robot.json"
    robot.write_text(driven.robot().model_dump_json(exclude_none=True))
    found = []
    with api.Pipeline(map=site, sensors=sensors, robot=robot) as pipeline:
        for stream, message in driven.messages():
            if estimate := pipeline.push(stream, change(message)):
                seconds = message.stamp / SECOND
                found.append((seconds, math.dist(estimate.pose[:2], driven.drive.at(seconds)[:2]), estimate.status))
    return found


def test_one_drive_gives_key_frames_a_grid_and_corners(first, site):
    layers = Site(site)
    assert set(layers.files) == {"grid", "corners", "keyframes", "landmarks", "features", "places", "cloud"}
    # One bend has blank walls and a walker in view. What is left is the scale: this floor is too bare to be a ruler.
    assert median_and_p95(site, read_tum(first / "reference.tum"))[1] < 0.15
    assert {layers.grid.state_at(place) for place in read_tum(first / "reference.tum")[:, 1:3]} == {FREE}

    x, y = layers.grid.to_map(np.argwhere(layers.grid.cells == OCCUPIED)[:, ::-1] + 0.5).T
    from_walls = np.abs([x, x - 3, x - 8, x - 11, y, y - 3, y - 6, y - 9]).min(axis=0)
    assert np.mean(from_walls < 0.2) > 0.9
    corners = [(corner.x, corner.y) for corner in layers.corners.corners.values()]
    assert min(math.dist(corner, (11, 9)) for corner in corners) < 0.3
    assert json.loads(wayfix("info", site, "--json").stdout)["keyframes"]["points"] == len(layers.keyframes.points)


def test_the_stock_graph_finds_the_robot_on_it_and_shows_the_matches(later, site, tmp_path):
    flags = "--reference", later / "reference.tum", "--out", tmp_path
    wayfix("replay", later / "recording.mcap", "--map", site, *flags)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["error"]["median"] < 0.15  # as for the map, whose error in scale is part of this
    assert summary["error"]["wrong_but_sure"] == 0
    assert summary["status"]["tracking"] > 0.7
    assert "keyframes" in summary["left_out"]["places"]
    assert 'id="matches"' in (tmp_path / "report.html").read_text()


def test_a_robot_that_is_carried_with_its_lens_covered_is_not_sure_and_is_found_again(site):
    driven = simulation(LOOP)
    lifted = 5 * SECOND
    resumed = 19 * SECOND
    totals = {message.stamp: message.pose for _, message in simulation(LOOP, streams=["wheels"]).messages()}

    def carried(message):
        if message.stamp < lifted:
            return message
        if isinstance(message, Odometry):
            step = se2.between(totals[resumed], totals[max(message.stamp, resumed)])
            return replace(message, pose=se2.compose(totals[lifted], step))
        return replace(message, pixels=message.pixels * 0 + 9) if message.stamp < resumed else message

    found = errors_and_statuses(driven, site, carried)
    assert any(status == "tracking" for seconds, _, status in found if seconds < 5)
    assert all(error < 0.5 for _, error, status in found if status == "tracking")
    assert all(status == "tracking" for seconds, _, status in found if seconds > 19 + 5 / 0.8)


def test_it_is_never_tracking_in_another_building(site):
    elsewhere = simulation(
        LATER, stereo=CAMERA, walls=[[[0, 0], [11.6, 0], [11.6, 9.5], [0, 9.5], [0, 0]]], boxes=[[3.6, 2, 7.4, 5]]
    )
    assert "tracking" not in {status for _, _, status in errors_and_statuses(elsewhere, site)}


def test_a_site_with_only_the_layers_from_stereo_depth_replays_with_the_stock_graph(later, site, tmp_path):
    old = shutil.copytree(site, tmp_path / "old", ignore=shutil.ignore_patterns("map.*", "corners.*", "keyframes.*"))
    start = (later / "start.txt").read_text()
    said = wayfix("replay", later / "recording.mcap", "--map", old, "--start", start, "--out", tmp_path / "out").stderr
    assert "stereo_depth" in said
    last = rows(tmp_path / "out")[-1]
    assert math.dist((float(last["x"]), float(last["y"])), LATER[-1]) < 0.3


@pytest.mark.parametrize("sensors", ["zed,wheels", "rgbd,wheels", "rgbd", "zed,rgbd"])
def test_a_new_robot_folder_takes_the_site(site, tmp_path, sensors):
    wayfix("init", tmp_path, "--sensors", sensors, "--record")
    edit(tmp_path / "dataflow.yml", "map: site", f"map: {site}")
    verdicts = dict(line.split(maxsplit=1) for line in wayfix("check", tmp_path).stdout.strip().splitlines())
    assert verdicts["visual_map"] == "ok"
    assert "keyframes.npz" in verdicts["places" if "rgbd" in sensors else "corner_refinement"]
    assert len(verdicts.keys() & {"zed", "rgbd"}) == 1
    assert ("rgbd_vo" in verdicts) == ("zed" not in sensors)


def test_a_zeds_own_gyro_goes_to_the_gate_the_console_and_the_recorder():
    text = dataflow_for({"zed", "zed_imu", "wheels"}, {"recorder"})
    assert (text.count("zed/imu"), text.count("wheels/imu"), text.count("backend: sdk")) == (3, 0, 1)


def test_an_update_replaces_the_key_frames_that_it_repeats_and_keeps_the_frame(later, site, tmp_path):
    wayfix("map", "update", later / "recording.mcap", "--map", site, "--out", tmp_path)
    old = Site(site).keyframes
    new = Site(tmp_path).keyframes
    kept = {tuple(pose) for pose in old.index.poses} & {tuple(pose) for pose in new.index.poses}
    assert 0.3 < len(kept) / len(old.index.poses) < 0.9
    assert len(new.index.poses) < 1.3 * len(old.index.poses)
    assert math.dist(read_tum(tmp_path / "trajectory.tum")[-1, 1:3], LATER[-1]) < 0.15
    assert set(Site(tmp_path).files) == set(Site(site).files)
    _, error, status = errors_and_statuses(simulation(LOOP[:3]), tmp_path)[-1]
    assert (status, error < 0.15) == ("tracking", True)


def built(driven, folder):
    slow()
    builder = SiteBuilder(Drive(Path("drive"), driven, driven.robot(), None), 0.05, se2.pose(3, 1.5))
    list(builder.write_layers(folder))
    return builder


def test_a_depth_camera_with_no_wheels_maps_and_finds_itself(tmp_path):
    streams = ["colour", "depth"]
    assert len(built(simulation(LOOP, streams=streams, rgbd=CAMERA), tmp_path).trajectory.closures)
    driven = simulation(LATER, streams=streams, rgbd=CAMERA)
    _, error, status = errors_and_statuses(driven, tmp_path, sensors=["rgbd"])[-1]
    assert (status, error < 0.15) == ("tracking", True)


def test_with_a_laser_the_key_frames_follow_its_trajectory(tmp_path):
    driven = simulation(LOOP[:3], stereo=CAMERA | {"calibration_error": 0.02}, lidar={"range": 12})
    camera_map = built(driven, tmp_path).camera_map
    truth = np.array([driven.drive.at(frame.stamp / SECOND) for frame in camera_map.views.frames])
    assert np.abs(camera_map.poses[:, :2] - truth[:, :2]).max() < 0.06
    assert "keyframes" in Site(tmp_path).files


def test_the_sharpest_ruler_sets_the_scale_unless_the_others_contradict_it():
    wheels = Ruler("wheels", 0.01, 0.02)
    assert agreed_scale([wheels, Ruler("floor", 0.02, 0.007)]) == (pytest.approx(0.017, abs=0.001), [])
    log_scale, (rejected,) = agreed_scale([wheels, Ruler("floor", 0.12, 0.007)])
    assert (log_scale, rejected.name) == (pytest.approx(0.005), "floor")
    _, (rejected,) = agreed_scale([Ruler("wheels", 0.11, 0.02), Ruler("floor", 0.12, 0.007)])
    assert rejected.name == "the camera's depth"


def test_pictures_that_show_nothing_give_a_reason(tmp_path):
    class Dark(Simulation):
        def messages(self):
            for stream, message in super().messages():
                yield (
                    stream,
                    replace(message, pixels=message.pixels * 0) if isinstance(message, StereoImage) else message,
                )

    driven = Dark(simulation(LOOP[:2]).scenario, 0)
    builder = SiteBuilder(Drive(Path("drive"), driven, driven.robot(), None), 0.05, se2.pose())
    assert any(
        "keyframes.npz is left out: its pictures show too little" in note for note in builder.write_layers(tmp_path)
    )


def test_a_hand_held_camera_is_refused():
    drive = Drive.open(real_data("rgbd/kitchen"), {}, None, None, lambda _: None)
    with pytest.raises(InputError, match="level floor"):
        SiteBuilder(drive, 0.05, se2.pose())


@pytest.mark.parametrize("rows_lower", [0, 4])
def test_a_real_rover_on_sand(tmp_path, rows_lower):
    drive = shutil.copytree(real_data("stereo/rover-loop"), tmp_path / "drive", copy_function=shutil.copyfile)
    for path in (drive / "image_1").iterdir():
        cv2.imwrite(str(path), np.roll(cv2.imread(str(path)), rows_lower, axis=0))
    site = tmp_path / "site"
    said = wayfix("map", "site", drive, "--robot", drive / "robot.yaml", "--out", site)
    assert median_and_p95(site, read_tum(drive / "reference.tum"))[0] < 0.07
    assert ("rows" in said.stdout + said.stderr) == bool(rows_lower)


def test_the_camera_mapping_functions_of_0_3_still_close_a_loop():
    slow()
    driven = simulation(LOOP, rgbd=CAMERA)
    reckoning = Reckoning(Drive(Path("drive"), driven, driven.robot(), None))
    keys = KeyPoses(reckoning)
    chain = visual_chain(reckoning.views, keys, se2.pose())
    assert visual_loops(reckoning.views, keys, chain)


def test_a_camera_maps_from_two_recordings_and_straightens(tmp_path):
    slow()
    streams = ["wheels", "colour", "depth"]
    drives = [(Path(name), simulation(way, streams=streams, rgbd=CAMERA)) for name, way in (("a", LOOP), ("b", LATER))]
    chain = Chain(drives)
    drive = Drive(Path("a"), chain, chain.robot(), None, chain=chain)
    made = build_site(drive, 0.05, se2.pose(3, 1.5, 0.3), tmp_path, straighten=True)
    assert not made.trajectory.left_out and not list(disagreements(Site(tmp_path)))
    assert made.trajectory.poses[0] == pytest.approx([3, 1.5, 0], abs=0.02)
    assert math.dist(made.trajectory.poses[-1, :2], LATER[-1]) < 0.3
    _, error, status = errors_and_statuses(drives[1][1], tmp_path, sensors=["wheels", "rgbd"])[-1]
    assert (status, error < 0.3) == ("tracking", True)

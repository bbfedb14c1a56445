"""The console's parts, without a running robot."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from support import slow
from support.command import rows, wayfix
from support.mapping import LAP, record, ring, route
from support.worlds import ROOM, line, look
from wayfix import Estimate, NewMap, Odometry, Reset, Scan, Status, StereoImage
from wayfix.console.black_box import Order
from wayfix.console.incident import write_incident
from wayfix.console.map_picture import grid_png
from wayfix.console.ring import Ring, entries_in
from wayfix.console.scene import Scene
from wayfix.console.sensor_watch import SensorWatch
from wayfix.console.settings import ConsoleSettings
from wayfix.console.web_link import WebLink
from wayfix.core import se2
from wayfix.core.files.writing import time_name
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount, Robot
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.transcript import Transcript
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser.live import LiveMap
from wayfix.site.grid import FREE, OCCUPIED, Grid
from wayfix.site.ros_map import write_ros_map

ROBOT = Robot(mounts={"lidar": Mount(), "stereo": Mount()})


def noisy_scan(stamp, rng):
    return Scan(stamp, rng.uniform(1, 9, 1000).astype(np.float32), -1.5, 0.003, 0.1, 30.0)


@pytest.mark.parametrize(("megabytes", "seconds"), [(16, 60), (0.5, 10)])
def test_the_ring_keeps_the_last_minute_unless_its_cap_comes_first(megabytes, seconds):
    rng = np.random.default_rng(0)
    ring = Ring(60, megabytes, ROBOT)
    for count in range(2000):
        ring.add("lidar", noisy_scan(count * SECOND // 10, rng), count / 10)
        assert ring.size < megabytes * 1e6
    stamps = [message.stamp / SECOND for _, message in entries_in(ring.blocks())]
    assert stamps[-1] == 199.9
    assert np.diff(stamps) == pytest.approx(0.1)
    assert seconds < stamps[-1] - stamps[0] < seconds + 5


def test_the_ring_keeps_five_small_pictures_a_second_with_a_lens_to_match():
    pixels = np.zeros((720, 2560), np.uint8)
    pixels[300:304, 900:904] = 255
    ring = Ring(60, 16, ROBOT)
    for count in range(30):
        ring.add("stereo", StereoImage(count * SECOND // 30, pixels, fx=700, fy=700, cx=640, cy=360, baseline=0.12), 0)
    pictures = [message for _, message in entries_in(ring.blocks())]
    assert [picture.pixels.shape for picture in pictures] == [(360, 1280)] * 5
    small = pictures[0]
    row, column = np.argwhere(small.pixels > 128).mean(axis=0)
    direction = (column - small.cx) / small.fx, (row - small.cy) / small.fy
    assert direction == pytest.approx(((901.5 - 640) / 700, (301.5 - 360) / 700), abs=1e-4)


def test_only_the_incidents_that_nobody_asked_for_are_deleted(tmp_path):
    rng = np.random.default_rng(0)
    ring = Ring(60, 16, ROBOT)
    for count in range(100):
        ring.add("lidar", noisy_scan(count * SECOND // 10, rng), 0)
    folders = []
    for cap in None, 1.0, 1.0, 1.0, 1.0:
        folders.append(tmp_path / time_name())
        write_incident(Order(folders[-1], ring.blocks(), ROBOT, 0, cap))
    assert sorted(tmp_path.iterdir()) == [folders[0], *folders[-2:]]
    assert len(list(open_recording(folders[0]).messages())) == 100


def test_a_replay_changes_maps_where_the_robot_did(tmp_path):
    """Half way, the robot is sent the same room in a frame that lies 20 m further on, and its pose there."""
    grid = ROOM.grid(0.05, (1, 1))
    shift = se2.pose(20)
    write_ros_map(tmp_path / "first.yaml", grid)
    write_ros_map(tmp_path / "second.yaml", replace(grid, origin=grid.origin + shift))
    truths = line((4, 1, 0), (0.04, 0, 0.035), 200)
    told = {0: ("first", truths[0]), 100: ("second", truths[99] + shift)}
    transcript = Transcript()
    ring = Ring(60, 16, ROBOT)
    for count, truth in enumerate(truths):
        stamp = (100 + count) * SECOND // 10
        messages = []
        if count in told:
            name, pose = told[count]
            messages += [("map", NewMap(0, str(tmp_path / f"{name}.yaml"), name))] * 2
            messages.append(("reset", Reset(0, pose, np.eye(3) / 100)))
        ranges = np.hypot(*look(ROOM, truth, sweep=np.pi / 2).ends.T).astype(np.float32)
        messages.append(("wheels", Odometry(stamp, truth)))
        messages.append(("lidar", Scan(stamp, ranges, -np.pi / 2, np.pi / (len(ranges) - 1), 0.1, 30.0)))
        for port, message in messages:
            for stream, entry in transcript.add(port, message):
                ring.add(stream, entry, 0)
    write_incident(Order(tmp_path / "incident", ring.blocks(), ROBOT, 0, None))

    wayfix("replay", tmp_path / "incident", "--out", tmp_path / "out")
    poses = {round(10 * float(row["t"])) - 100: row for row in rows(tmp_path / "out")}
    for count, offset in (90, 0), (190, 20):
        assert poses[count]["status"] == "tracking"
        assert float(poses[count]["x"]) == pytest.approx(truths[count][0] + offset, abs=0.1)


def test_a_sensor_that_stops_and_comes_back_is_news_and_a_quiet_beacon_is_not():
    watch = SensorWatch({"lidar": "laser", "beacons": "radio"}, sporadic=["beacons"])
    news = []
    for tenth in range(400):
        if not 200 < tenth < 300:
            watch.add_message("lidar", tenth / 10)
        watch.add_health("laser", "Lost the laser." if 220 < tenth < 300 else "ok")
        news += watch.changes(tenth / 10)
    assert news == [("lidar is silent", "Lost the laser."), ("lidar is ok", "its messages have come back")]
    assert watch.describe()[0]["rate"] == pytest.approx(10, abs=0.6)


def test_the_scan_is_told_apart_into_wall_person_and_new():
    cells = np.full((100, 100), FREE, np.uint8)
    cells[:, 80] = OCCUPIED
    beams = replace(look(ROOM, (4, 1, 0)), ends=np.array([[3.0, 0], [1, 0], [2, 1]]), standing=np.array([1, 0.1, 1]))
    scene = Scene()
    scene.add_pose(Estimate(0, se2.pose(1, 1), np.eye(3), 1.0, Status.TRACKING))
    scene.add_beams(beams)
    assert scene.scan(Grid(cells, 0.05, se2.pose())) == {"wall": [4, 1], "person": [2, 1], "new": [3, 2]}


def test_a_thin_wall_survives_in_the_picture_of_a_large_map():
    cells = np.full((9001, 3000), FREE, np.uint8)
    cells[8998, :] = OCCUPIED
    picture = cv2.imdecode(np.frombuffer(grid_png(cells), np.uint8), cv2.IMREAD_UNCHANGED)
    assert picture.shape == (1801, 600)
    assert np.flatnonzero((picture == 0).all(axis=1)).tolist() == [1]


def test_any_address_but_loopback_gets_a_token_that_lasts_and_is_private(tmp_path):
    def token(address):
        return WebLink(ConsoleSettings(address=address, folder=tmp_path))._config["token"]

    assert token("127.0.0.1") == token("localhost") == token("::1") == ""
    assert len(token("0.0.0.0")) >= 24
    assert token("0.0.0.0") == token("192.0.2.1")
    assert (tmp_path / "token").stat().st_mode & 0o077 == 0


def test_the_live_map_closes_its_loop_and_shows_what_is_unexplored(tmp_path):
    slow()
    truths = route(*LAP, (8, 1.5))
    drive = Drive.open(record(tmp_path / "run.clf", ring(), truths, reach=6), {}, None, None, lambda _: None)
    live = LiveMap(drive, truths[0])
    for count, step in enumerate(drive.steps()):
        live.add(step)
        if count == 100:
            early = live.draw(2048)
    late = live.draw(2048)
    assert 3 < early.frontier[:, 0].max() - truths[100][0] < 6  # ahead, where its sight ends
    assert len(late.frontier) == 0
    assert (late.closures[:, 0] < 9).any()
    assert math.dist(late.pose[:2], truths[-1][:2]) < 0.1

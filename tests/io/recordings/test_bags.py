import json
import math

import cv2
import numpy as np
import pytest

from benchmarks.support.lidars import write_bag
from support import real_data
from support.command import rows, wayfix
from wayfix import ColourImage, DepthImage, InputError, Odometry, Scan, StereoImage
from wayfix.core import se2
from wayfix.core.messages import GnssFix
from wayfix.core.robot import Mount
from wayfix.io.recordings.formats import open_recording
from wayfix.io.ros import types, writing
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.sensors.laser.beams import to_beams
from wayfix.sensors.laser.distance_field import UNIT, Walls
from wayfix.site.ros_map import read_ros_map
from wayfix.tools.describe import describe

SCAN = Scan(10**9, np.ones(5, np.float32), -1.0, 0.5, 0.125, 8.0, sensor="/laser")
CAMERA = Pinhole(80.0, 80.0, 40.0, 32.0, 0.12)


def tf(parent, child, pose):
    return "/tf", types.TF, {"transforms": [writing.link(10**9, parent, child, pose)]}


@pytest.mark.parametrize("name", ["old.bag", "new"])
def test_odometry_only_in_tf_and_an_upside_down_laser_with_slashes(tmp_path, name):
    mount = Mount(x=0.2, roll=math.pi, yaw=0.5)
    messages = [
        tf("/odom", "/base_link", se2.pose(1, 2, 3)),
        tf("base_link", "plate", se2.pose(0.2)),
        tf("/plate", "laser", Mount(roll=math.pi, yaw=0.5).matrix()),
        ("/chatter", "std_msgs/msg/String", {"data": "hello"}),
        ("/any/name", types.SCAN, writing.scan(SCAN)),
    ]
    bag = open_recording(write_bag(tmp_path / name, messages))
    (_, odometry), (stream, scan) = bag.messages()
    assert (odometry.pose.tolist(), stream, scan.angle_increment) == ([1, 2, 3], "lidar", 0.5)
    np.testing.assert_allclose(bag.robot().mount("lidar").matrix(), mount.matrix(), atol=1e-9)


@pytest.mark.parametrize(("step", "end"), [(0.0, (1, 1, math.pi / 2)), (0.5, (1, 0, 0))])
def test_the_twist_is_integrated_only_where_the_pose_never_changes(tmp_path, step, end):
    still = dict.fromkeys("xyz", 0.0)
    twist = {"twist": {"twist": {"linear": still | {"x": math.pi / 4}, "angular": still | {"z": math.pi / 4}}}}
    twist["twist"]["covariance"] = np.zeros(36)
    told = [writing.odometry(Odometry((1 + i) * 10**9, se2.pose(i * step))) | twist for i in range(3)]
    bag = open_recording(write_bag(tmp_path / "bag", [("/odom", types.ODOMETRY, fields) for fields in told]))
    np.testing.assert_allclose(list(bag.messages())[-1][1].pose, end, atol=1e-9)


@pytest.mark.parametrize("base", ["base_link", "base_footprint", "robot1/base_link"])
def test_mounts_come_from_tf_with_no_odometry(tmp_path, base):
    messages = [tf(base, "laser", se2.pose(0.2, 0, 1)), ("/scan", types.SCAN, writing.scan(SCAN))]
    mount = open_recording(write_bag(tmp_path / "bag", messages)).robot().mount("lidar")
    assert (mount.x, mount.yaw) == pytest.approx((0.2, 1))


def test_two_candidates_are_named_with_the_flag_that_chooses(tmp_path):
    odometry = "/odom", types.ODOMETRY, writing.odometry(Odometry(10**9, se2.pose()))
    path = write_bag(
        tmp_path / "bag", [odometry, *((name, types.SCAN, writing.scan(SCAN)) for name in ("/front", "/back"))]
    )
    with pytest.raises(InputError, match=r"/back and /front could each be the lidar\. Choose with --topic lidar=TOPIC"):
        open_recording(path).survey()
    assert [stream["name"] for stream in describe(path)["streams"]] == ["/back", "/front", "/odom"]
    assert [name for name, _ in open_recording(path, {"rear_lidar": "/back"}).messages()] == [
        "wheels",
        "lidar",
        "rear_lidar",
    ]
    with pytest.raises(InputError, match="Did you mean '/front'"):
        open_recording(path, {"lidar": "/frnt"}).survey()


def test_raw_and_compressed_images_depth_and_fixes(tmp_path):
    grey = np.random.default_rng(0).integers(0, 255, (64, 80), dtype=np.uint8)
    image, metres = CAMERA.stereo_image(10**9, grey), np.float32([[1.5, np.nan]] * 16).repeat(8, axis=1)
    png = {"header": writing.header(10**9, "eye"), "format": "png", "data": cv2.imencode(".png", grey)[1].ravel()}
    messages = [
        ("/zed/left/camera_info", types.CAMERA_INFO, writing.camera_info(image, grey, "eye")),
        ("/zed/right/camera_info", types.CAMERA_INFO, writing.camera_info(image, grey, "eye", 0.12)),
        ("/zed/right/image_raw/compressed", types.COMPRESSED, png),
        ("/zed/left/image_raw", types.IMAGE, writing.image(image, grey, "eye")),
        (
            "/cam/rgb",
            types.IMAGE,
            writing.image(image, np.dstack([grey, grey * 0, grey * 0]), "c") | {"encoding": "rgb8"},
        ),
        ("/cam/z", types.IMAGE, writing.image(image, metres, "c") | {"encoding": "32FC1"}),
        ("/gps", types.FIX, writing.fix(GnssFix(10**9, 48.0, 7.8, 270.0, 2.0))),
        ("/gps", types.FIX, writing.fix(GnssFix(10**9, 48.0, 7.8, 270.0, 1e150))),
    ]
    stereo, colour, depth, *fixes = (m for _, m in open_recording(write_bag(tmp_path / "bag", messages)).messages())
    assert [type(m) for m in (stereo, colour, depth)] == [StereoImage, ColourImage, DepthImage]
    assert np.array_equal(stereo.pixels, np.hstack([grey, grey]))
    assert (stereo.baseline, depth.pixels[0, [0, -1]].tolist()) == (0.12, [1500, 0])
    assert np.array_equal(colour.pixels[..., 2], grey)
    assert [fix.sigma for fix in fixes] == [2.0, 0.0]


def test_a_fix_keeps_its_ellipse(tmp_path):
    told = writing.fix(GnssFix(10**9, 48.0, 7.8, 270.0, 2.0, covariance=np.array([3.0, 1, 1, 3])))
    ((_, fix),) = open_recording(write_bag(tmp_path / "bag", [("/gps", types.FIX, told)])).messages()
    assert (fix.sigma, fix.covariance.tolist()) == (2.0, [3, 1, 1, 3])


@pytest.mark.parametrize("name", ["x.bag", "x.mcap", "x.db3"])
def test_a_file_that_is_no_bag_is_refused(tmp_path, name):
    (tmp_path / name).write_text("not a bag at all")
    with pytest.raises(InputError, match="cannot be read as a bag"):
        open_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("bag", "map_", "share"),
    [
        ("birmingham/trace1.bag", "birmingham/lgfloor.yaml", 0.90),
        ("olin/macfirst_floor_take_2", "olin/mac_1st_floor_9_23.yaml", 0.95),
    ],
)
def test_real_bags_need_nothing_but_a_map(tmp_path, bag, map_, share):
    bag, map_ = real_data(f"bags/{bag}"), real_data(f"bags/{map_}")
    wayfix("replay", bag, "--map", map_, "--out", tmp_path)
    found = {
        row["t"]: se2.pose(*(float(row[k]) for k in ("x", "y", "yaw")))
        for row in rows(tmp_path)
        if row["status"] != "initializing"
    }
    recording, walls, near = open_recording(bag), Walls(read_ros_map(map_)), []
    mount = recording.robot().mount("lidar")
    scans = [scan for name, scan in recording.messages() if name == "lidar"]
    for scan in scans:
        if (pose := found.get(f"{scan.stamp // 10**9}.{scan.stamp % 10**9:09d}")) is not None:
            cells = (
                se2.transform(walls.from_map(pose, np.eye(3))[0], to_beams(scan, mount, np.zeros(3)).ends)
                / walls.resolution
            )
            cells = cells.astype(int).clip(0, np.array(walls.distance.shape[::-1]) - 1)
            near.append(walls.distance[cells[:, 1], cells[:, 0]] * UNIT <= 0.2)
    print(len(near), len(scans), np.concatenate(near).mean())
    assert len(near) > 0.8 * len(scans)
    assert np.concatenate(near).mean() >= share


def test_a_real_bag_with_no_map_gives_odometry(tmp_path):
    wayfix("replay", next(real_data("bags/turtlebot3").iterdir()), "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["poses"], summary["sources"]) == (1254 + 549, {"odometry": 1.0})


def test_a_real_laser_with_no_odometry_stands_still_while_people_walk_before_it(tmp_path):
    wayfix("replay", next(real_data("bags/legs").glob("*.bag")), "--out", tmp_path)
    assert max(math.hypot(float(row["x"]), float(row["y"])) for row in rows(tmp_path)) < 0.1


def test_a_bag_with_nothing_that_tells_motion_is_told_what_it_lacks(tmp_path):
    bag = write_bag(tmp_path / "bag", [("/scan", types.SCAN, writing.scan(SCAN))])
    assert "A pose needs" in wayfix("replay", bag, "--without", "laser", "--out", tmp_path / "out", code=2).stderr

"""3-D lidars, from their bytes to a pose."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from benchmarks.support.lidars import MAKES, SWEEP, lidar_message, standing_lidar, write_bag
from benchmarks.support.real_sets import gap
from support import real_data
from support.command import rows, wayfix
from support.worlds import ROOM, line
from wayfix import Odometry, PointCloud
from wayfix.core import se2
from wayfix.core.files.tum import write_tum
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount
from wayfix.io.recordings.bag_contents import decoded
from wayfix.io.recordings.bag_files import Raw
from wayfix.io.recordings.formats import open_recording
from wayfix.io.ros import types, writing
from wayfix.io.ros.clouds import MOST_POINTS, to_cloud
from wayfix.mapping.cloud import cloud_from_file, read_cloud_file
from wayfix.sensors.laser.slices import slice_cloud
from wayfix.sensors.ndt.clouds import lidar_points
from wayfix.sensors.ndt.matching import Matcher
from wayfix.tools.report.metrics import evaluate

STAMP, STILL = 1_700_000_000 * SECOND, np.zeros(3)


def sweep(pose, mount, velocity=STILL, columns=360, rings=12):
    """A spinning lidar's points and their delays, in a room 2.4 m high."""
    azimuth, elevation = (a.ravel() for a in np.meshgrid(np.arange(columns) / columns, np.linspace(-0.5, 0.5, rings)))
    delays, flat = azimuth * SWEEP, np.cos(elevation) * np.exp(1j * math.tau * azimuth)
    rays = np.column_stack([flat.real, flat.imag, np.sin(elevation)])
    x, y, z = mount.matrix()[:3, :3] @ rays.T
    turned, level = np.exp(1j * (pose[2] + velocity[2] * delays)), np.hypot(x, y)
    origins = complex(*pose[:2]) + turned * (velocity[0] * delays + complex(mount.x, mount.y))
    to_wall = ROOM.cast(origins, turned * (x + 1j * y) / level) / level
    return rays * np.minimum(to_wall, np.where(z > 0, 2.4 - mount.z, -mount.z) / z)[:, None], delays


def off_the_walls(beams, pose):
    origin, ends = (se2.transform(pose, points) @ [1, 1j] for points in (beams.origin[None], beams.ends))
    ways = ends - origin
    return np.abs(ROOM.cast(np.repeat(origin, len(ways)), ways / abs(ways)) - abs(ways))


def read(make, points, delays):
    _, kind, fields = lidar_message(make, points, delays, STAMP)
    message = types.build(kind, fields)
    return to_cloud(message, message.header.stamp.sec * SECOND + message.header.stamp.nanosec)


def test_the_real_pair_gives_one_scan_and_the_published_transform_in_every_layout(tmp_path):
    pair, scans = real_data("clouds/lidar-pair"), []
    points, matcher = read_cloud_file(pair / "source.ply"), Matcher(cloud_from_file(pair / "target.ply").cubes)
    for make in MAKES:
        ((_, cloud),) = open_recording(standing_lidar(tmp_path / make, make, points)).messages()
        assert (len(cloud.points), cloud.stamp) == (len(points), pytest.approx(STAMP, abs=1000))
        scans.append(slice_cloud(cloud, Mount(), np.array([1.0, 0.0, 0.5])).ends)
        match = matcher.match(lidar_points(cloud, Mount(), STILL, 5000, np.random.default_rng(0)), np.eye(4))
        assert np.all(gap(match.pose, np.loadtxt(pair / "T_target_source.txt")) <= np.array([0.05, 0.5]))
    assert len(scans[0]) > 500
    for scan in scans:
        assert_allclose(scan, scans[0], atol=1e-4)


@pytest.mark.parametrize("make", MAKES)
def test_the_times_of_points_keep_the_walls_straight(make):
    pose, mount, velocity = se2.pose(4, 2, 0.3), Mount(x=0.2, z=0.6), np.array([1.0, 0.0, 1.5])
    cloud = read(make, *sweep(pose, mount, velocity))
    skewed, straight = (np.median(off_the_walls(slice_cloud(cloud, mount, v), pose)) for v in (STILL, velocity))
    assert straight < 0.01 < 0.05 < skewed


@pytest.mark.parametrize("mount", [Mount(z=0.12), Mount(z=1.8, roll=math.pi), Mount(z=0.8, pitch=0.35, yaw=1)])
def test_floor_and_ceiling_are_left_out(mount):
    pose = se2.pose(4, 2, 0.3)
    cloud = read("ouster", *sweep(pose, mount, rings=32))
    beams = slice_cloud(cloud, mount, STILL)
    assert len(beams.ends) >= 360
    assert np.quantile(off_the_walls(beams, pose), 0.97) < 0.02
    assert np.median(off_the_walls(slice_cloud(cloud, mount, STILL, heights=(-1, 3)), pose)) > 0.5


def test_big_endian_doubles_with_padded_rows_and_microseconds():
    table = np.zeros((2, 3), [("t", ">u4"), ("Z", ">f8"), ("Y", ">f8"), ("X", ">f8")])
    table["X"], table["t"] = [[1, 2, 99], [3, np.inf, 99]], [[0, 50_000, 0], [100_000, 0, 0]]
    fields = [
        {"name": n, "offset": at, "datatype": 6 + 2 * (n != "t"), "count": 1}
        for n, (_, at) in table.dtype.fields.items()
    ]
    layout = {"height": 2, "width": 2, "fields": fields, "is_bigendian": True, "point_step": 28, "row_step": 84}
    base = writing.cloud(PointCloud(0, np.empty((0, 3))), "")
    cloud = to_cloud(types.build(types.CLOUD, base | layout | {"data": table.ravel().view(np.uint8)}), STAMP)
    assert_allclose([cloud.points[:, 0], cloud.delays], [[1, 2, 3], [0, 0.05, 0.1]])


def test_a_large_cloud_is_thinned_evenly():
    points, delays = sweep(se2.pose(4, 2, 0), Mount(z=1), columns=2048, rings=128)
    cloud = read("ouster", points, delays)
    assert len(cloud.points) == pytest.approx(MOST_POINTS, rel=0.25)
    assert len(slice_cloud(cloud, Mount(z=1), STILL).ends) == 720


def test_livox_in_a_ros_1_bag_under_its_first_name(tmp_path):
    points = np.array([[1.0, 2, 3], [4, 5, 6]])
    ((_, cloud),) = open_recording(standing_lidar(tmp_path / "old.bag", "livox custom", points)).messages()
    assert_allclose(np.column_stack([cloud.points, cloud.delays]), [[1, 2, 3, 0], [4, 5, 6, SWEEP]])
    assert types.usual_name("livox_ros_driver/msg/CustomMsg") == types.LIVOX


def test_a_drive_is_mapped_calibrated_localized_and_recorded(tmp_path):
    mount, step = Mount(x=0.1, z=0.7), np.array([0.06, 0, 0.05])
    truths = [(STAMP + i * SECOND // 10, pose) for i, pose in enumerate(line((4, 1, 0), step, 130))]
    messages = [("/tf_static", types.TF, {"transforms": [writing.link(STAMP, "base_link", "lidar", mount.matrix())]})]
    for (stamp, truth), told in zip(truths, line((0, 0, 0), 1.03 * step, 130), strict=True):
        messages.append(("/odom", types.ODOMETRY, writing.odometry(Odometry(stamp, told))))
        messages.append(lidar_message("ouster", *sweep(truth, mount, 10 * step), stamp))
    bag, site, truth = write_bag(tmp_path / "bag", messages), tmp_path / "site", tmp_path / "truth.tum"
    write_tum(truth, truths)
    wayfix("map", "site", bag, "--start", "4,1,0", "--out", site)
    assert "lidar" in wayfix("calibrate", bag, "--out", tmp_path / "robot.yaml").stdout
    replay = "--map", site, "--start", "4,1,0", "--without", "dlm"
    wayfix("replay", bag, *replay, "--record", "--out", tmp_path / "first")
    wayfix("replay", tmp_path / "first" / "recording.mcap", *replay, "--out", tmp_path / "again")
    assert evaluate(site / "trajectory.tum", truth)["median"] < 0.05
    assert evaluate(tmp_path / "first", truth)["median"] < 0.05
    assert rows(tmp_path / "first")[-1]["source"] == "ndt"
    assert rows(tmp_path / "first") == rows(tmp_path / "again")


def serialized(make, ros1):
    _, kind, fields = lidar_message(make, np.arange(15.0).reshape(5, 3), np.linspace(0, SWEEP, 5), STAMP)
    data = types.typestore().serialize_cdr(types.build(kind, fields), kind)
    return kind, bytearray(types.typestore().cdr_to_ros1(data, kind) if ros1 else data)


@given(st.sampled_from(MAKES), st.booleans(), st.dictionaries(st.integers(0, 400), st.binary(max_size=4), max_size=4))
def test_any_bytes_give_a_cloud_or_a_reason(make, ros1, damage):
    kind, data = serialized(make, ros1)
    for at, wrong in damage.items():
        data[at % len(data) : at % len(data) + max(len(wrong), 1)] = wrong
    if message := decoded(Raw("/points", kind, 0, bytes(data), ros1)):
        check(message, len(data))


SIZE = st.sampled_from([0, 1, 2, 3, 4, 8, 12, 16, 2**31, 2**32 - 1])
FIELD = st.fixed_dictionaries({"offset": SIZE, "datatype": st.sampled_from([7, 7, 7, *range(12)]), "count": SIZE})


@given(st.lists(FIELD, min_size=4, max_size=4), st.lists(SIZE, min_size=4, max_size=4), st.binary(max_size=300))
def test_any_layout_gives_a_cloud_or_a_reason(fields, sizes, data):
    layout = dict(zip(("height", "width", "point_step", "row_step"), sizes, strict=True))
    layout |= {
        "fields": [f | {"name": n} for f, n in zip(fields, "xyzt", strict=True)],
        "data": np.frombuffer(data, "u1"),
    }
    check(types.build(types.CLOUD, writing.cloud(PointCloud(0, np.empty((0, 3))), "") | layout), len(data))


def check(message, size):
    try:
        cloud = to_cloud(message, STAMP)
    except ValueError as error:
        assert "field" in str(error) or "bytes" in str(error)
        return
    assert len(cloud.points) <= size
    assert np.all((cloud.delays >= 0) & (cloud.delays < 2))
    assert np.isfinite(slice_cloud(cloud, Mount(), np.ones(3)).ends).all()

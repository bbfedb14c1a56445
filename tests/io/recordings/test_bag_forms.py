"""The forms that one robot's data can take in a bag."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.bags import FORMS
from benchmarks.support.lidars import lidar_message, write_bag
from support import real_data
from support.command import rows, wayfix
from support.worlds import ROOM, line
from wayfix import Imu, InputError, Odometry, Scan
from wayfix.core import se2
from wayfix.core.files.tum import write_tum
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount
from wayfix.io.recordings.formats import open_recording
from wayfix.io.ros import types, writing
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN
from wayfix.tools.describe import describe
from wayfix.tools.report.metrics import evaluate

ODOMETRY = "/odom", types.ODOMETRY, writing.odometry(Odometry(SECOND, se2.pose()))
SCAN = "/scan", types.SCAN, writing.scan(Scan(SECOND, np.ones(3, np.float32), 0.0, 0.5, 0.1, 8.0))


def mounted(**mounts):
    links = [writing.link(SECOND, "base_link", frame, mount.matrix()) for frame, mount in mounts.items()]
    return "/tf_static", types.TF, {"transforms": links}


def scan_of(stamp, pose, mount, frame):
    x, y, yaw = se2.compose(pose, mount.planar())
    ranges = ROOM.cast(np.full(180, complex(x, y)), np.exp(1j * (yaw - 1.5 + np.arange(180) / 60)))
    return "/scan", types.SCAN, writing.scan(Scan(stamp, ranges.astype(np.float32), -1.5, 1 / 60, 0.1, 30, 0, frame))


def occupancy(topic, cells):
    origin = writing.odometry(Odometry(0, se2.pose(2, 1, 0.5)))["pose"]["pose"]
    info = {"map_load_time": {"sec": 0, "nanosec": 0}, "resolution": 0.05, "width": 2, "height": 2, "origin": origin}
    return topic, types.GRID, {"header": writing.header(SECOND, "map"), "info": info, "data": np.int8(cells)}


@pytest.mark.parametrize("form", FORMS)
def test_one_real_drive_in_each_form(tmp_path, form):
    forms, site = real_data("bags/forms"), real_data("laser/fr079")
    given = ["--start", (site / "start.txt").read_text(), *["--map", site / "map.yaml"] * (form != "map-inside")]
    said = wayfix("replay", forms / form, *given, "--out", tmp_path).stderr
    figures = evaluate(tmp_path, forms / "reference.tum")
    assert figures["median"] <= 0.04
    assert figures["lost"] <= 0.01
    assert ("the map on /map is used" in said) == (form == "map-inside")


def test_every_topic_is_listed_with_its_use(tmp_path):
    cloud = lidar_message("livox", np.ones((2, 3)), np.zeros(2), SECOND, "map")
    messages = [ODOMETRY, SCAN, cloud, occupancy("/costmap", [0] * 4), ("/chatter", types.STRING, {"data": "hi"})]
    topics = describe(write_bag(tmp_path / "bag", messages))["topics"]
    expected = {
        "/chatter": "no use",
        "/costmap": "--topic map",
        "/odom": "wheels",
        "/points": "result",
        "/scan": "lidar",
    }
    assert [topic["name"] for topic in topics if topic["used"]] == ["/odom", "/scan"]
    assert all(words in topic["why"] for topic, words in zip(topics, expected.values(), strict=True))


def test_a_map_with_nothing_to_localize_on_it_is_an_error_unless_that_was_asked_for(tmp_path, room):
    chatter, given = ("/ranges", types.STRING, {"data": "1 2 3"}), ("--map", room.map, "--out", tmp_path / "out")
    blind = write_bag(tmp_path / "blind", [ODOMETRY, chatter])
    for more in [], ["--without", "people"]:
        assert "/odom (wheels), /ranges (wayfix has no use" in wayfix("replay", blind, *given, *more, code=2).stderr
    seeing = write_bag(tmp_path / "seeing", [ODOMETRY, SCAN, chatter])
    assert "Not used: /ranges" in wayfix("replay", seeing, *given, "--without", "lidar").stderr


def test_the_last_map_is_the_bags_own(tmp_path):
    messages = [occupancy("/map", [-1] * 4), SCAN, occupancy("/map", [0, 100, -1, 50])]
    grid = open_recording(write_bag(tmp_path / "bag", messages)).grid()
    assert (grid.cells.tolist(), grid.resolution) == ([[FREE, OCCUPIED], [UNKNOWN, UNKNOWN]], 0.05)
    assert_allclose(grid.origin, [2, 1, 0.5])
    with pytest.raises(InputError, match="/map: it has 3 cells for 2 x 2"):
        open_recording(write_bag(tmp_path / "bad", [SCAN, occupancy("/map", [100] * 3)])).grid()


def test_a_beam_is_its_farthest_echo(tmp_path):
    echoes = [{"echoes": np.float32(each)} for each in ([1, 3, 2], [], [np.nan, 4, 65])]
    bag = write_bag(tmp_path / "bag", [("/echoes", types.ECHOES, SCAN[2] | {"ranges": echoes, "intensities": []})])
    assert_allclose(next(open_recording(bag).messages())[1].ranges, [3, np.nan, 4])


def test_two_lasers_on_one_topic_keep_their_mounts(tmp_path, room):
    mounts = {"front": Mount(x=0.4, y=0.2), "back": Mount(x=-0.4, yaw=3.0)}
    truths = [(SECOND + i * SECOND // 20, pose) for i, pose in enumerate(line((4, 1, 0), (0.02, 0, 0.017), 200))]
    messages = [mounted(**mounts)]
    for i, ((stamp, truth), told) in enumerate(zip(truths, line((0, 0, 0), (0.021, 0, 0.018), 200), strict=True)):
        frame = list(mounts)[i % 2]
        messages += [
            (*ODOMETRY[:2], writing.odometry(Odometry(stamp, told))),
            scan_of(stamp, truth, mounts[frame], frame),
        ]
    write_tum(tmp_path / "truth.tum", truths)
    given = "--map", room.map, "--start", "4,1,0"
    wayfix("replay", write_bag(tmp_path / "bag", messages), *given, "--record", "--out", tmp_path / "out")
    assert evaluate(tmp_path / "out", tmp_path / "truth.tum")["p95"] < 0.05
    for bag in tmp_path / "bag", tmp_path / "out" / "recording.mcap":
        recording = open_recording(bag)
        robot = recording.robot()
        found = [robot.mount_of(scan).x for name, scan in recording.messages() if name == "lidar"]
        assert found[:3] == pytest.approx([0.4, -0.4, 0.4])


def test_a_gyro_guides_the_laser_where_there_are_no_wheels(tmp_path):
    """The base swings by up to 0.6 rad from one scan to the next."""
    messages, truths = [], []
    for i in range(800):
        stamp, pose = SECOND + i * SECOND // 50, se2.pose(4, 2.5, 1 - math.cos(3 * max(i / 50 - 2, 0)))
        messages.append(("/imu", types.IMU, writing.imu(Imu(stamp, 0.02 + 3 * math.sin(3 * max(i / 50 - 2, 0))))))
        if i % 10 == 0:
            messages.append(scan_of(stamp, pose, Mount(), "base_link"))
            truths.append((stamp, pose))
    said = wayfix(
        "replay", write_bag(tmp_path / "bag", messages), "--start", "4,2.5,0", "--out", tmp_path / "out"
    ).stderr
    found = {round(float(row["t"]) * 50): [float(row[k]) for k in ("x", "y", "yaw")] for row in rows(tmp_path / "out")}
    assert_allclose([found[stamp * 50 // SECOND] for stamp, _ in truths], [pose for _, pose in truths], atol=0.03)
    assert "warning" not in said


@pytest.mark.parametrize(("links", "gravity"), [([mounted(imu=Mount(roll=-math.pi / 2))], 0.0), ([], -9.8)])
def test_an_imu_is_turned_upright_by_tf_or_else_by_gravity(tmp_path, links, gravity):
    fields = writing.imu(Imu(SECOND, 0.0)) | {"header": writing.header(SECOND, "imu")}
    fields |= {"angular_velocity": {"x": 0, "y": -0.5, "z": 0.1}, "linear_acceleration": {"x": 0, "y": gravity, "z": 0}}
    bag = open_recording(write_bag(tmp_path / "bag", [*links, ("/camera/imu", types.IMU, fields)]))
    assert next(bag.messages())[1].turn_rate == pytest.approx(0.5)


@pytest.mark.parametrize("told_by", ["position", "velocity"])
def test_joints_need_the_size_of_the_wheels(tmp_path, told_by):
    def joints(i):
        angles = np.array([math.remainder(i * turn, math.tau) for turn in (0.5, -1.0, 0.0)])
        values = {"position": angles, "velocity": np.array([5.0, -10.0, 0.0])}
        fields = dict.fromkeys(("position", "velocity", "effort"), np.empty(0)) | {told_by: values[told_by]}
        names = ("wheelLeft", "r_wheel_joint", "left_caster_wheel")
        return (
            "/joint_states",
            types.JOINTS,
            fields | {"header": writing.header(SECOND + i * SECOND // 10, ""), "name": names},
        )

    bag = write_bag(tmp_path / "bag", map(joints, range(21)))
    with pytest.raises(InputError, match="give `axle"):
        open_recording(bag).survey()
    (tmp_path / "robot.yaml").write_text("axle: {wheel_radius: 0.1, track_width: 0.5, backwards: [r_wheel_joint]}")
    wayfix("replay", bag, "--robot", tmp_path / "robot.yaml", "--out", tmp_path / "out")
    end = [float(rows(tmp_path / "out")[-1][key]) for key in ("x", "y", "yaw")]
    assert end == pytest.approx([0.75 * math.sin(2), 0.75 * (1 - math.cos(2)), 2], abs=1e-3)


def test_a_real_robots_joints_and_description_give_its_odometry():
    bag = next(real_data("bags/turtlebot3").iterdir())
    ends = [
        [m.pose for name, m in open_recording(bag, topics).messages() if name == "wheels"]
        for topics in ({}, {"wheels": "/joint_states"})
    ]
    own, ours = (np.sum(np.hypot(*np.diff(poses, axis=0).T[:2])) for poses in ends)
    assert ours == pytest.approx(own, rel=0.01)
    assert own > 3
    turns = [np.ptp(np.unwrap(np.array(poses)[:, 2])) for poses in ends]
    assert turns[1] == pytest.approx(turns[0], rel=0.1)

"""A site with floors: the robot is told its floor, or finds it, and does not guess among floors that look alike."""

import gzip
import json
import shutil

import numpy as np
import pyarrow as pa
import pytest

from support import real_data
from support.command import rows, wayfix
from support.mapping import BEARINGS, CIRCLE, LAP, record, ring, route
from support.worlds import ROOM, box
from wayfix import Floor, InputError, Odometry, Pipeline, Reset, Scan, localize
from wayfix.core import se2
from wayfix.estimation.arbiters.floor import FloorChoice
from wayfix.runtime.dora.codec import unpack
from wayfix.site.layers import Site
from wayfix.site.ros_map import write_ros_map

# The upper floor has a room where the lower has none, on the far side of the ring.
WALLS = {"1": ring(), "2": ring(box(12, 12, 18, 12.8), box(13, 14.3, 19, 15))}
TO_THE_ROOM = route(*LAP[:3], (5, 13.5))
LIFT = box(0.5, 0.5, 2.5, 2.5)


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    site = tmp_path_factory.mktemp("twins")
    for name, floor in WALLS.items():
        (site / "floors" / name).mkdir(parents=True)
        write_ros_map(site / "floors" / name / "map.yaml", floor.grid(0.05, (1.5, 1.5)))
    return site


class Robot:
    def __init__(self, site, **arguments):
        self.pipeline = Pipeline(site, **arguments)
        self.stamp = 0
        self.rng = np.random.default_rng(0)

    def drive(self, floor, poses):
        """Return the estimate at each pose."""
        estimates = []
        for pose in poses:
            self.stamp += 10**8
            ranges = floor.cast(np.full(181, complex(*pose[:2])), np.exp(1j * (pose[2] + BEARINGS)))
            self.pipeline.push("wheels", Odometry(self.stamp, pose))
            scan = Scan(self.stamp, ranges + self.rng.normal(0, 0.01, 181), BEARINGS[0], np.radians(1), 0.05, 6.0)
            estimates.append(self.pipeline.push("lidar", scan))
        return estimates

    def tell(self, floor):
        self.pipeline.push("reset", Reset(self.stamp, se2.pose(), np.eye(3), True, floor, keeps_pose=True))


def floors_tracked(estimates):
    return {estimate.floor for estimate in estimates if estimate and estimate.status == "tracking"}


@pytest.mark.parametrize("floor", ["1", "2"])
def test_it_is_not_tracking_until_the_room_that_differs_is_seen(twins, floor):
    estimates = Robot(twins).drive(WALLS[floor], TO_THE_ROOM)
    before = [estimate for estimate, pose in zip(estimates, TO_THE_ROOM, strict=True) if pose[1] < 10]
    assert not floors_tracked(before)
    assert (before[-1].status, before[-1].cause, before[-1].floor) == ("degraded", "floor unknown", "")
    assert before[-1].pose[:2] == pytest.approx([25.5, 10], abs=0.2)
    assert floors_tracked(estimates) == {floor} and estimates[-1].status == "tracking"


def test_a_floor_that_is_told_is_taken_and_the_pose_is_kept(twins):
    robot = Robot(twins)
    robot.drive(WALLS["2"], TO_THE_ROOM[:120])
    robot.tell("2")
    assert floors_tracked(robot.drive(WALLS["2"], TO_THE_ROOM[120:130])) == {"2"}
    robot.tell("1")
    estimates = robot.drive(WALLS["1"], TO_THE_ROOM[130:170])
    assert floors_tracked(estimates) == {"1"} and estimates[1].pose == pytest.approx(TO_THE_ROOM[131], abs=0.1)


@pytest.mark.parametrize("how", ["shut in", "no scans", "marked", "told"])
def test_after_a_ride_the_old_floor_is_not_taken_for_granted(twins, tmp_path, how):
    site = shutil.copytree(twins, tmp_path / "site")
    if how == "marked":
        (site / "floors" / "1" / "marks.yaml").write_text(f"areas: [{{kind: lift, polygon: {json.dumps(LIFT)}}}]")
    into_the_lift = route((12, 1.5), LAP[0], (1.6, 1.5))
    robot = Robot(site, start=into_the_lift[0], floor="1")
    assert floors_tracked(robot.drive(WALLS["1"], into_the_lift)) == {"1"}

    if how == "no scans":
        robot.stamp += 60 * 10**9
    else:
        robot.drive(WALLS["1"] if how == "marked" else ring(LIFT), TO_THE_ROOM[1:2] * 100)
    if how == "told":
        robot.tell("2")
        robot.drive(ring(LIFT), TO_THE_ROOM[1:2] * 20)
    estimates = robot.drive(WALLS["2"], TO_THE_ROOM[1:])
    assert floors_tracked(estimates) == {"2"}
    assert floors_tracked(estimates[:200]) == ({"2"} if how == "told" else set())


def test_a_long_stop_in_the_open_is_no_ride(twins):
    robot = Robot(twins, start=TO_THE_ROOM[0], floor="2")
    estimates = robot.drive(WALLS["2"], TO_THE_ROOM[:60] + TO_THE_ROOM[60:61] * 150 + TO_THE_ROOM[60:90])
    assert {(estimate.floor, estimate.status) for estimate in estimates[50:]} == {("2", "tracking")}


def test_two_real_buildings_as_floors_through_dora(tmp_path):
    lines = []
    for name in "intel", "fr079":
        folder = real_data(f"laser/{name}")
        shutil.copytree(folder, tmp_path / "site" / "floors" / name, ignore=shutil.ignore_patterns("*.gz"))
        with gzip.open(folder / "crowd00.clf.gz", "rt") as log:
            scans = [line.split() for line in log.readlines()[:300]]
        offset = (0 if name == "intel" else 120) - float(scans[0][-3])
        lines += [" ".join([*words[:-3], f"{float(words[-3]) + offset:.3f}", "host", "0\n"]) for words in scans]
    (tmp_path / "ride.clf").write_text("".join(lines))
    wayfix("replay", tmp_path / "ride.clf", "--map", tmp_path / "site", "--out", tmp_path / "out")
    tracked = [(float(row["t"]), row["floor"]) for row in rows(tmp_path / "out") if row["status"] == "tracking"]
    assert all(floor == ("intel" if t < 100 else "fr079") for t, floor in tracked)
    assert min(t for t, _ in tracked) < 10 and min(t for t, _ in tracked if t > 100) < 130
    assert ",floor,fr079," in (tmp_path / "out" / "events.csv").read_text()


def test_mapping_updating_and_editing_one_floor(tmp_path):
    log = record(tmp_path / "run.clf", ROOM, CIRCLE[:200])
    site = tmp_path / "site"
    for name in "-1", "10":
        wayfix("map", "grid", log, "--out", site, "--floor", name)
    assert list(json.loads(wayfix("info", site, "--json").stdout)["floors"]) == ["-1", "10"]
    assert "--floor NAME" in wayfix("map", "grid", log, "--out", site, code=2).stderr
    assert "cannot name a folder" in wayfix("map", "grid", log, "--out", site, "--floor", "../x", code=2).stderr
    wayfix("map", "update", log, "--map", site, "--floor", "10", "--out", tmp_path / "new")
    wayfix("map", "edit", tmp_path / "new", "--origin", "1,0,0", "--out", tmp_path / "moved")
    assert [floor.graph.poses[0, 0] for floor in Site(tmp_path / "moved").each_floor()] == pytest.approx([-1, -1])
    *_, last = localize(log, site, floor=-1)
    assert (last.floor, last.status) == ("-1", "tracking")
    with pytest.raises(InputError, match="no floor '3'"):
        localize(log, site, floor="3")


def test_a_localizer_that_has_not_noticed_the_lift_does_not_decide():
    choice = FloorChoice("1")
    changes = [choice.hear(*each) for each in [("gps", "1"), ("dlm", "1"), ("dlm", ""), ("gps", "1"), ("dlm", "2")]]
    assert (changes, choice.floor) == ([False, False, True, False, True], "2")
    assert not choice.hear("gps", "") and choice.floor == "2"


@pytest.mark.parametrize("value", [["2"], [2]])
def test_any_node_can_send_the_floor_as_plain_arrow(value):
    assert [floor.name for floor in unpack(Floor, {"value": pa.array(value), "metadata": {}})] == ["2"]

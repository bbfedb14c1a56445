"""What users of other localizers have run into."""

import math

import numpy as np
import pytest

from support import real_data
from support.command import wayfix
from support.worlds import CORRIDOR, ROOM, box, drive, error, line, look
from wayfix import Status
from wayfix.core import se2
from wayfix.core.causes import Cause
from wayfix.core.reliability import radius_99
from wayfix.core.robot import Mount
from wayfix.io.recordings.formats import open_recording
from wayfix.sensors.laser.beams import to_beams
from wayfix.sensors.laser.crowd import person_prior
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.dlm import Dlm, DlmSettings
from wayfix.sensors.laser.map_matching import match_scan
from wayfix.sensors.laser.odometry import LaserOdometry
from wayfix.simulation.floor import Floor
from wayfix.simulation.scenario import load_scenario
from wayfix.site.grid import FREE, OCCUPIED, Grid
from wayfix.site.ros_map import write_ros_map

AISLES = Floor([box(0, 0, 30, 13), *(box(3, y, 27, y + 1) for y in (2, 5, 8)), box(0, 11, 30, 13), box(28.5, 7, 30, 8)])


def dlm(floor, start=None, inside=(1, 1), sigma=0.1, **settings):
    localizer = Dlm(floor.grid(0.05, inside), DlmSettings(**settings), np.random.default_rng(0))
    if start is not None:
        localizer.start_at(se2.pose(*start), np.diag([sigma, sigma, 0.03]) ** 2)
    return localizer


def ring(pose):
    return complex(*pose[:2]) + 0.75 * np.exp(1j * np.arange(7) * math.tau / 7)


def test_a_crowd_through_which_the_pose_is_known_is_tracking():
    truths = line((3, 2, 0), (0.03, 0, 0), 100)
    assert np.mean(np.hypot(*look(ROOM, truths[0], people=ring(truths[0])).ends.T) < 0.8) >= 0.59
    estimates = drive(dlm(ROOM, truths[0]), ROOM, truths, people=ring)
    assert {estimate.status for estimate in estimates[15:]} == {Status.TRACKING}
    assert max(map(error, estimates[15:], truths[15:])) < 0.05
    assert estimates[-1].reliability > 0.85


def test_a_confirmed_pose_is_degraded_once_it_has_long_seen_nothing_of_the_map():
    truths = line((2, 2, 0), (0.04, 0, 0), 140)
    localizer = dlm(ROOM, truths[0])
    drive(localizer, ROOM, truths[:20])
    localizer.odometry = LaserOdometry(localizer.settings)
    localizer.odometry.pose = se2.between(truths[0], truths[20])
    partitions = Floor([box(1, 1.3, 9, 2.7), box(4, 1.3, 4.3, 1.5), box(6, 2.5, 6.3, 2.7)])
    estimates = drive(localizer, partitions, truths[20:], first=20)
    assert estimates[20].status is Status.TRACKING
    assert estimates[-1].status is Status.DEGRADED
    assert radius_99(estimates[-1].covariance) < 0.5


def test_blind_from_the_start_it_grows_unsure_and_says_why():
    truths = line((2, 2, 0), (0.05, 0, 0), 100)
    estimates = drive(dlm(ROOM, truths[0]), ROOM, truths, reach=0)
    assert radius_99(estimates[-1].covariance) > radius_99(estimates[0].covariance) + 0.15
    assert estimates[-1].cause == Cause.NO_READINGS


def test_wrong_is_lost():
    last = drive(dlm(ROOM, (5, 2, 0), recover=False), ROOM, [se2.pose(3, 2, 0)] * 20)[-1]
    assert (last.status, last.reliability, last.cause) == (Status.LOST, 0, Cause.CONTRADICTED)


@pytest.mark.parametrize("gap", [0.3, 0.6])
def test_a_row_of_people_along_a_wall_causes_no_jump(gap):
    truths, row = line((2, 1.8, 0), (0.02, 0, 0), 150), np.arange(0.5, 6.8, 0.38) + gap * 1j
    estimates = drive(dlm(ROOM, truths[0]), ROOM, truths, people=lambda _: row, reach=4)
    assert max(map(error, estimates[5:], truths[5:])) < 0.06


@pytest.mark.parametrize("moving", [0.0, 0.03])
def test_carried_4_m_it_does_not_claim_the_old_place_and_finds_itself(moving):
    localizer, truths = dlm(ROOM, (2, 2, 0)), line((2, 2, 0), (moving, 0, 0), 90)
    drive(localizer, ROOM, truths[:20])
    carried = [truth + np.array([4, 0.5, 0]) for truth in truths[20:]]
    estimates = drive(localizer, ROOM, carried, truths[20:], first=20)
    assert all(error(e, t) < 0.1 for e, t in zip(estimates, carried, strict=True) if e.status is Status.TRACKING)
    assert (estimates[-1].status, error(estimates[-1], carried[-1]) < 0.04) == (Status.TRACKING, True)


def test_carried_with_recovery_off_it_is_lost_within_2_s():
    localizer, truths = dlm(ROOM, (2, 2, 0), recover=False), line((2, 2, 0), (0.03, 0, 0), 40)
    drive(localizer, ROOM, truths[:20])
    carried = [truth + np.array([4, 0.5, 0]) for truth in truths[20:]]
    assert drive(localizer, ROOM, carried, truths[20:], first=20)[-1].status is Status.LOST


@pytest.mark.parametrize("angle", [0.0, 0.4])
def test_in_a_bare_corridor_the_variance_grows_along_it_only(angle):
    frame = se2.pose(yaw=angle)
    floor = Floor([list(map(tuple, se2.transform(frame, np.array(box(-10, 0, 60, 2)))))])
    truths = line(se2.compose(frame, se2.pose(0, 1, 0)), (0.05, 0, 0), 800)
    localizer = dlm(floor, truths[0], inside=tuple(truths[0][:2]))
    estimates = drive(localizer, floor, truths, line((0, 0, 0), (0.051, 0, 0), 800), reach=5)
    along, across = se2.transform(frame, np.eye(2))
    for estimate, truth in list(zip(estimates, truths, strict=True))[20::20]:
        covariance = estimate.covariance[:2, :2]
        assert abs((estimate.pose - truth)[:2] @ along) < 3 * math.sqrt(along @ covariance @ along)
        assert across @ covariance @ across < 0.05**2
    assert along @ covariance @ along > 0.3**2
    assert estimates[-1].status is Status.DEGRADED


def test_identical_aisles_cause_no_hop():
    truths = line((5, 4, 0), (0.05, 0, 0), 300)
    estimates = drive(dlm(AISLES, truths[0]), AISLES, truths, reach=6)
    assert max(abs(estimate.pose[1] - 4) for estimate in estimates) < 0.1


def test_a_rough_start_pose_is_not_left_for_a_corridor_that_looks_the_same():
    floor, truth = load_scenario("corridor-loop").floor(), se2.pose(14, 1.2, -1)
    grid = floor.grid(0.05, (14, 1.2))
    for seed in range(12):
        localizer = Dlm(grid, DlmSettings(), np.random.default_rng(seed))
        localizer.start_at(truth + 0.1, np.diag([0.25, 0.25, 0.07]))
        assert error(drive(localizer, floor, [truth] * 12, reach=25, sweep=3.1)[-1], truth) < 0.3


def test_identical_aisles_are_never_averaged_and_not_tracked_until_told_apart():
    truths = line((22.2, 4, 0), (0.04, 0, 0), 150) + line((28.2, 4, 0), (0, 0, 0.05), 30)
    estimates = drive(dlm(AISLES), AISLES, truths, reach=5.5)
    found = [estimate for estimate in estimates if estimate.covariance[0, 0] < 900]
    assert all(min(abs(e.pose[1] - y) for y in (1, 4, 7, 10)) < 0.15 for e in found)
    assert all(error(e, truth) < 0.3 for e, truth in zip(estimates, truths, strict=True) if e.status is Status.TRACKING)
    assert Status.TRACKING not in {estimate.status for estimate in estimates[:25]}
    assert estimates[20].cause == Cause.AMBIGUOUS
    assert error(estimates[-1], truths[-1]) < 0.05


def test_a_vast_map_takes_two_bytes_a_cell_and_tracks():
    room, cells = ROOM.grid(0.05, (1, 1)), np.zeros((4000, 12000), np.uint8)
    cells[: len(room.cells), : room.cells.shape[1]] = room.cells
    localizer = Dlm(Grid(cells, 0.05, room.origin), DlmSettings(), np.random.default_rng(0))
    localizer.start_at(se2.pose(4, 2, 0), np.eye(3) * 0.01)
    assert error(drive(localizer, ROOM, [se2.pose(4, 2, 0)] * 5)[-1], se2.pose(4, 2, 0)) < 0.04
    assert localizer.walls.distance.nbytes + localizer.walls.free.nbytes < 2.1 * cells.size


def test_real_legs_are_unmapped_against_their_scenes_background():
    scans = [scan for _, scan in open_recording(next(real_data("bags/legs").glob("*.bag"))).messages()]
    ranges = np.array([np.where((s.ranges > s.range_min) & (s.ranges < s.range_max), s.ranges, 9) for s in scans])
    background = np.median(ranges, axis=0)
    directions = np.exp(1j * (scans[0].angle_min + np.arange(len(background)) * scans[0].angle_increment))
    cells, ends = np.full((280, 280), FREE, np.uint8), ((background * directions)[background < 9] + 7 + 7j) / 0.05
    cells[ends.imag.astype(int), ends.real.astype(int)] = OCCUPIED
    walls = Walls(Grid(cells, 0.05, se2.pose(-7, -7)))
    pose, covariance = walls.from_map(se2.pose(), np.eye(3) * 0.01**2)
    mapped, shortfalls = [], []
    for scan, measured in zip(scans[::10], ranges[::10], strict=True):
        beams = to_beams(scan, Mount(), np.zeros(3), nearest=scan.range_min + 1e-6, farthest=scan.range_max - 1e-6)
        person = person_prior(walls, pose, covariance, beams.origin, beams.ends)
        mapped.append(match_scan(walls, pose, covariance, beams.origin, beams.ends, person, 0.02).mapped)
        shortfalls.append((background - measured)[measured < 9])
    mapped, shortfalls = np.concatenate(mapped), np.concatenate(shortfalls)
    assert np.sum(shortfalls > 0.5) > 1000
    assert np.mean(mapped[shortfalls > 0.5] < 0.1) > 0.93
    assert np.mean(mapped[np.abs(shortfalls) < 0.03] > 0.5) > 0.7


def test_the_heat_map_shows_a_corridors_weak_direction(tmp_path):
    write_ros_map(tmp_path / "map.yaml", CORRIDOR.grid(0.05, (1, 1)))
    wayfix("map", "localizability", tmp_path, "--range", 4, "--fov", 360)
    table = np.genfromtxt(tmp_path / "localizability.csv", delimiter=",", names=True)
    middle, end = table[np.abs(table["x"] - 20) < 5], table[table["x"] < -8.5]
    assert end["sigma"].max() < 0.02 < 1 < middle["sigma"].min()
    assert np.abs(np.sin(middle["weak_direction"])).max() < 0.05
    assert (tmp_path / "localizability.png").exists()


def test_a_beacon_tells_identical_aisles_apart():
    localizer, truths = dlm(AISLES), line((22.2, 4, 0), (0.04, 0, 0), 25)
    localizer.narrow(np.array([22.0, 4.2]), 1.5)
    found = drive(localizer, AISLES, truths, reach=5.5)[-1].pose
    assert math.dist(found[:2], (22, 4.2)) < 3
    assert found[1] == pytest.approx(4, abs=0.15)

"""Laser odometry in made-up worlds."""

import math
from itertools import takewhile

import numpy as np
import pytest

import wayfix
from support import real_data
from support.worlds import CORRIDOR, ROOM, box, line, look
from wayfix import Scan
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount
from wayfix.estimation.odometry.track import OdometryTrack
from wayfix.sensors.laser.beams import to_beams
from wayfix.sensors.laser.dlm import Dlm, DlmSettings
from wayfix.sensors.laser.local_map import CAPACITY
from wayfix.sensors.laser.odometry import LaserOdometry, LaserOdometrySettings
from wayfix.simulation.floor import Floor
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation

CIRCLE = line((4, 1, 0), (0.04, 0, 0.035), 300)


def follow(floor, truths, wheels, people=lambda truth: (), **laser):
    """The odometry after the drive, and its error. `floor` may depend on the pose."""
    odometry, rng = LaserOdometry(LaserOdometrySettings()), np.random.default_rng(0)
    for i, (truth, reported) in enumerate(zip(truths, wheels, strict=True)):
        world = floor(truth) if callable(floor) else floor
        odometry.step(reported, look(world, truth, i * SECOND // 10, people(truth), rng=rng, **laser))
    return odometry, se2.difference(se2.compose(truths[0], odometry.pose), truths[-1])


@pytest.mark.parametrize(
    "wheels",
    [
        CIRCLE,
        line((0, 0, 0), (0.046, 0, 0.028), 300),
        line((0, 0, 0), (0, 0, 0.036), 300),
        [se2.pose()] * 300,
        [None] * 300,
    ],
    ids=["wheels", "wrong wheels", "gyro", "zeros", "none"],
)
def test_it_follows_a_circle(wheels):
    odometry, error = follow(ROOM, CIRCLE, wheels)
    assert np.abs(error).max() < 0.03
    assert odometry.epoch == 0


def test_along_a_bare_corridor_it_follows_the_wheels_and_says_so():
    odometry, error = follow(
        CORRIDOR, line((0, 1, 0), (0.05, 0, 0), 400), line((0, 0, 0), (0.051, 0, 5e-4), 400), reach=5
    )
    along, across = np.sqrt(odometry.drift.diagonal()[:2])
    assert 0.2 < error[0] < 3 * along
    assert abs(error[1]) < 0.1 and across < along / 3


@pytest.mark.parametrize("seed", range(1, 7))
def test_a_bare_road_does_not_pass_for_reversing(seed):
    drive = Simulation(load_scenario("campus"), seed, ["wheels", "lidar"])
    odometry, wheels, mount = LaserOdometry(LaserOdometrySettings()), OdometryTrack(), drive.robot().mounts["lidar"]
    for stream, message in takewhile(lambda each: each[1].stamp < 45 * SECOND, drive.messages()):
        if stream == "wheels":
            wheels.add(message)
        elif wheels:
            odometry.step(wheels.at(message.stamp), to_beams(message, mount, se2.pose(1.0)))
    assert not odometry.prior.hides_reversing


def test_a_cart_that_is_pushed_ahead_does_not_hold_it_back():
    def floor(truth):
        return Floor([box(-10, 0, 60, 2), box(truth[0] + 1, 0.5, truth[0] + 2, 1.5)])

    truths = line((0, 1, 0), (0.05, 0, 0), 300)
    assert abs(follow(floor, truths, truths, reach=5)[1][0]) < 0.15


def test_people_who_walk_along_do_not_hold_it_back_without_wheels():
    def people(truth):
        return complex(*truth[:2]) + 0.9 * np.exp(1j * np.arange(5) * math.tau / 5)

    truths = line((2, 2.5, 0), (0.04, 0, 0), 150)
    assert np.abs(follow(ROOM, truths, [None] * 150, people)[1]).max() < 0.1


def test_being_carried_starts_a_new_epoch():
    assert follow(ROOM, CIRCLE[:30] + CIRCLE[120:150], CIRCLE[:60])[0].epoch == 1


def test_the_local_map_forgets_what_lies_behind():
    truths = line((0, 1, 0), (0.1, 0, 0), 500)
    surfels = follow(CORRIDOR, truths, truths, reach=5)[0].map.surfels
    assert len(surfels) < CAPACITY / 4 and surfels[:, 0].min() > 30


@pytest.mark.parametrize(
    ("wheels", "stated_share", "metres", "degrees"),
    [(True, 1, 0.05, 2), (False, 1, 0.05, 2), (True, 1 / 20, 0.2, 21), (True, 0, 0.2, 21)],
)
def test_a_slow_spinning_laser_on_a_robot_that_turns_at_2_rad_s(wheels, stated_share, metres, degrees):
    """With a `time_increment` that is far too small the scans stay skewed, by 21 degrees, and nothing worse."""
    period, bearings, rng = 1 / 5.5, np.arange(360) * math.tau / 360, np.random.default_rng(0)
    times = np.arange(60 * 360) * period / 360
    rates = np.clip(2 * (times - 1), 0, 2)
    yaws = np.cumsum(rates) * period / 360
    places = 4 + 2j + np.cumsum(0.3 * np.exp(1j * yaws)) * period / 360
    localizer = Dlm(ROOM.grid(0.05, (1, 1)), DlmSettings(), rng)
    localizer.start_at(se2.pose(4, 2, 0), np.eye(3) * 0.01)
    for first in range(0, len(times), 360):
        sweep, truth = np.s_[first : first + 360], se2.pose(places[first].real, places[first].imag, yaws[first])
        ranges = ROOM.cast(places[sweep], np.exp(1j * (yaws[sweep] + bearings))) + rng.normal(0, 0.01, 360)
        scan = Scan(
            int(times[first] * SECOND),
            ranges,
            0.0,
            bearings[1],
            time_increment=stated_share * period / 360,
            range_min=0.1,
            range_max=12.0,
        )
        beams = to_beams(scan, Mount(), se2.pose(0.3, 0, rates[first]) * wheels)
        error = se2.difference(localizer.step(truth * wheels, beams).pose, truth)
        if first > 3 * 360:
            assert math.hypot(*error[:2]) < metres and abs(math.degrees(error[2])) < degrees


def test_wheels_that_hide_reversing_are_repaired_and_the_drift_covers_a_gear_that_is_not_seen():
    speeds = [0.04] * 40 + [0.0] * 3 + [-0.04] * 30 + [0.0] * 3 + [0.04] * 20 + [0.0] * 3
    truths = [se2.pose(3 + x, 2, 0) for x in np.cumsum(speeds)]
    wheels = [se2.pose(x) for x in np.abs(speeds).cumsum()]
    odometry, error = follow(ROOM, truths, wheels)
    assert odometry.prior.hides_reversing
    assert abs(error[0]) < 0.05

    seen_pose = odometry.pose
    for i in range(1, 26):
        odometry.coast(wheels[-1] + [0.04 * i, 0, 0], (len(speeds) + i) * SECOND // 10)
    error_if_reversing = odometry.pose[0] - (seen_pose[0] - 1.0)
    assert error_if_reversing < 3 * math.sqrt(odometry.drift[0, 0])


def test_a_car_is_not_accused_of_hiding_reversing(caplog):
    caplog.set_level("INFO")
    for _ in wayfix.localize(real_data("drives/ual") / "drive.mcap"):
        pass
    assert "reversing" not in caplog.text

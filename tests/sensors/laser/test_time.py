"""Laser odometry with no wheels, where only the time says how far the robot may have gone."""

from dataclasses import replace

import numpy as np
import pytest

import wayfix
from support.worlds import CORRIDOR, ROOM, box, line, look
from wayfix import Odometry, Scan
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.sensors.laser.odometry import LaserOdometry, LaserOdometrySettings
from wayfix.sensors.laser.scan_clock import ScanClock
from wayfix.simulation.floor import Floor

PERIOD = SECOND // 10
CHI_SQUARE_99 = 9.21


def street(seed):
    """Houses of uneven sizes on both sides of 300 m of road."""
    rng = np.random.default_rng(seed)
    houses = []
    for x in range(-30, 300, 9):
        for side in (-1, 1):
            front = rng.uniform(4, 7)
            houses.append(box(x + rng.uniform(0, 3), side * front, x + rng.uniform(5, 8), side * (front + 6)))
    return Floor(houses)


def scans(floor, truths, **laser):
    rng = np.random.default_rng(0)
    return [look(floor, truth, i * PERIOD, rng=rng, **laser) for i, truth in enumerate(truths)]


def follow(all_beams, wheels=None):
    odometry = LaserOdometry(LaserOdometrySettings())
    return [odometry.step(wheels, beams) for beams in all_beams]


def is_covered(beams, truths, index):
    error = (beams.pose - se2.between(truths[0], truths[index]))[:2]
    return error @ np.linalg.solve(beams.drift.reshape(3, 3)[:2, :2], error) < CHI_SQUARE_99


@pytest.mark.parametrize("wheels", [None, se2.pose()], ids=["none", "zeros"])
@pytest.mark.parametrize("speed", [-3, 8, 20])
@pytest.mark.parametrize("seed", [0, 1])
def test_it_starts_in_motion(seed, speed, wheels):
    truths = line((0, 0, 0), (speed / 10, 0, 0.001), 40)
    last = follow(scans(street(seed), truths), wheels)[-1]
    assert np.hypot(*(last.pose - truths[-1])[:2]) < 0.3


def test_dropped_scans_are_bridged_by_their_stamps():
    truths = line((0, 0, 0), (0.5, 0, 0.002), 80)
    kept = [beams for i, beams in enumerate(scans(street(0), truths)) if i % 10 not in (4, 5, 6, 8)]
    last = follow(kept)[-1]
    assert last.epoch == 0
    assert np.hypot(*(last.pose - truths[-1])[:2]) < 0.2


def test_a_laser_that_is_always_slow_is_not_taken_to_be_blind():
    truths = line((4, 2, 0), (0.1, 0, 0.02), 12)
    results = follow([replace(beams, stamp=20 * beams.stamp) for beams in scans(ROOM, truths)])
    assert se2.between(results[2].pose, results[-1].pose) == pytest.approx(se2.between(truths[2], truths[-1]), abs=0.05)


@pytest.mark.parametrize("seconds", [2, 20])
@pytest.mark.parametrize("are_missing", [False, True], ids=["empty", "missing"])
def test_blind_it_carries_on_and_the_drift_covers_the_error(seconds, are_missing):
    back = 30 + 10 * seconds
    truths = line((0, 0, 0), (0.1, 0, 0), back + 10)
    seen = scans(street(0), truths)
    blind = [] if are_missing else [replace(beams, ends=beams.ends[:0]) for beams in seen[30:back]]
    results = follow(seen[:30] + blind + seen[back:])
    assert results[-10].pose[0] > truths[29][0] + 1.5
    assert all(is_covered(beams, truths, beams.stamp // PERIOD) for beams in results[30:])
    assert results[-1].pose[0] - results[-4].pose[0] == pytest.approx(0.3, abs=0.03)


def test_along_a_bare_corridor_the_drift_covers_a_speed_that_is_no_longer_seen():
    truths = line((-8, 1, 0), (0.05, 0, 0), 600)
    results = follow(scans(CORRIDOR, truths, reach=5))
    assert all(is_covered(results[i], truths, i) for i in range(100, 600, 50))


def test_stamps_that_come_in_bursts_are_evened_out_and_others_are_kept():
    bursts = [i // 3 * 3 * PERIOD + i % 3 for i in range(200)]
    assert np.diff([*map(ScanClock().time_of, bursts)])[20:] == pytest.approx(PERIOD, rel=0.2)
    with_drops = np.random.default_rng(0).geometric(0.5, 200).cumsum() * PERIOD
    assert [*map(ScanClock().time_of, with_drops.tolist())] == with_drops.tolist()


def test_the_last_turn_of_wheels_that_died_does_not_bend_the_scans():
    pipeline = wayfix.Pipeline(sensors=["lidar", "wheels"])
    for i in range(5):
        pipeline.push("wheels", Odometry(i * PERIOD, se2.pose(yaw=0.2 * i)))
    ranges = np.hypot(*look(ROOM, se2.pose(4, 2, 0)).ends.T).astype(np.float32)
    sent = []
    pipeline.operators["laser"].send = lambda _, beams: sent.append(beams)
    for seconds in (1, 3600):
        pipeline.push("lidar", Scan(seconds * SECOND, ranges, -np.pi, np.pi / 180, 0.1, 30.0, time_increment=0.1 / 360))
        assert sent[-1].ends == pytest.approx(look(ROOM, se2.pose(4, 2, 0)).ends, abs=1e-4)

import math

import numpy as np
import pytest

from benchmarks.support.landmarks import field_errors
from support import slow
from support.worlds import error, line
from wayfix import BeaconReading, Sightings, Status
from wayfix.core import se2
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.sensors.landmarks.biases import Bias
from wayfix.sensors.landmarks.mcl import LandmarkMcl, LandmarkSettings
from wayfix.sensors.landmarks.readings import Register
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.site.points import Point

POINTS = {"a": Point(0, 0), "b": Point(12, 0), "c": Point(12, 12), "d": Point(0, 12)}
CIRCLE = line((6, 2, 0), (0.05, 0, 0.0125), 600)


def localizer(start=None):
    made = LandmarkMcl(
        Register("beacon", POINTS), Register("landmark", POINTS), LandmarkSettings(), np.random.default_rng(0)
    )
    if start is not None:
        made.start_at(se2.pose(*start), np.diag([0.2, 0.2, 0.1]) ** 2)
    return made


def ranged(name, truth, rng):
    return BeaconReading(0, name, 1.05 * math.dist(truth[:2], POINTS[name][:2]) + rng.normal(0, 0.1))


def sighted(name, truth, rng):
    x, y, _ = se2.between(truth, se2.pose(*POINTS[name][:2]))
    return Sightings(0, (name,), rng.normal([math.hypot(x, y)], 0.03), rng.normal([math.atan2(y, x)], 0.01))


def drive(filter_, truths, read=ranged, odometry=True):
    rng, estimates = np.random.default_rng(1), []
    for i, truth in enumerate(truths):
        filter_.move(se2.between(truths[max(i - 1, 0)], truth) * (1.02, 1, 1.03) if odometry else None, 0.1)
        if read:
            filter_.take(read("abcd"[i % 4], truth, rng))
        estimates.append(filter_.estimate(0))
    return estimates


@pytest.mark.parametrize(("read", "odometry"), [(ranged, True), (ranged, False), (sighted, True), (sighted, False)])
def test_it_finds_itself_with_no_start(read, odometry):
    estimates = drive(localizer(), CIRCLE, read, odometry)
    assert np.mean(list(map(error, estimates[100:], CIRCLE[100:]))) < (0.1 if odometry else 0.25)


def test_the_range_scale_is_learned():
    drive(filter_ := localizer(CIRCLE[0]), CIRCLE)
    assert filter_.particles.biases[:, Bias.RANGE_SCALE].mean() == pytest.approx(0.05, abs=0.005)


def test_the_signal_strength_at_one_metre_is_learned():
    def strength(name, truth, rng):
        return BeaconReading(
            0, name, rssi=-45 - 20 * math.log10(math.dist(truth[:2], POINTS[name][:2])) + rng.normal(0, 3)
        )

    last = drive(filter_ := localizer(CIRCLE[0]), CIRCLE, strength)[-1]
    assert filter_.particles.biases[:, Bias.POWER].mean() == pytest.approx(-45, abs=3)
    assert error(last, CIRCLE[-1]) < 1


def test_one_outlying_beacon_changes_nothing():
    def one_wrong(name, truth, rng):
        return ranged(name, truth + (name == "c") * np.array([-3, -3, 0]), rng)

    drive(filter_ := localizer(CIRCLE[0]), CIRCLE[:200])
    estimates = drive(filter_, CIRCLE[199:], one_wrong)
    assert max(map(error, estimates, CIRCLE[199:])) < 0.3
    assert Status.LOST not in {estimate.status for estimate in estimates}


def test_silent_for_30_s_its_reliability_falls_and_the_truth_stays_inside():
    before = drive(filter_ := localizer(CIRCLE[0]), CIRCLE[:300])[-1]
    after = drive(filter_, CIRCLE[299:], read=None)[-1]
    offset = (after.pose - CIRCLE[-1])[:2]
    assert before.status is Status.TRACKING is not after.status
    assert after.reliability < before.reliability - 0.1
    assert offset @ np.linalg.solve(after.covariance[:2, :2], offset) < 9


def test_carried_it_is_lost_and_finds_itself():
    drive(filter_ := localizer(CIRCLE[0]), CIRCLE[:100])
    estimates = drive(filter_, CIRCLE[300:])
    assert Status.LOST in {estimate.status for estimate in estimates[:20]}
    assert error(estimates[-1], CIRCLE[-1]) < 0.2


def test_it_starts_in_a_beacons_field_and_is_drawn_into_the_next_once_it_has_spread():
    filter_ = localizer()
    for name in "ac":
        filter_.take(BeaconReading(0, name))
        assert np.hypot(*(filter_.particles.poses[:, :2] - POINTS[name][:2]).T).max() <= 2
        filter_.move(None, 1.0)


def test_unknown_ids_are_counted_and_skipped(caplog):
    filter_ = localizer()
    for _ in range(3):
        filter_.take(BeaconReading(0, "z", 1.0))
    filter_.beacons.report()
    assert filter_.estimate(0).status is Status.INITIALIZING
    assert "Skipped 3 readings of unknown beacons: z (3)" in caplog.text


def test_a_nudge_is_the_kalman_update():
    prior = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 0.01]])
    particles = ParticleFilter.around(se2.pose(yaw=3.1), prior, 20_000, np.random.default_rng(0))
    particles.nudge(2 - particles.poses[:, 0], 1.0)
    mean, covariance = particles.moments()
    assert mean == pytest.approx([1, 0.5, 3.1], abs=0.03)
    assert covariance == pytest.approx(prior - np.outer(prior[0], prior[0]) / 2, abs=0.03)


def test_the_beacon_field():
    slow()
    assert field_errors(Simulation(load_scenario("beacon-field"), 0), 800).mean() < 0.425 / 2


def test_with_no_odometry_it_follows_a_robot_that_starts_at_20_m_s():
    rng = np.random.default_rng(1)
    filter_ = localizer((-30, 5, 0))
    for i in range(120):
        filter_.move(None, 0.025)
        truth = se2.pose(-30 + 0.5 * (i + 1), 5)
        filter_.take(
            BeaconReading(0, name := "abcd"[i % 4], math.dist(truth[:2], POINTS[name][:2]) + rng.normal(0, 0.05))
        )
    assert error(filter_.estimate(0), truth) < 0.7


def test_ranges_that_are_long_for_good_do_not_make_it_sure():
    rng, truth, filter_ = np.random.default_rng(1), se2.pose(4, 5), localizer((4, 5, 0))
    for i in range(2000):
        filter_.move(se2.pose(), 0.025)
        name = "abcd"[i % 4]
        filter_.take(
            BeaconReading(0, name, math.dist(truth[:2], POINTS[name][:2]) + rng.normal(0.1 * (name == "a"), 0.05))
        )
    estimate = filter_.estimate(0)
    miss = (estimate.pose - truth)[:2]
    assert miss @ np.linalg.solve(estimate.covariance[:2, :2], miss) < 9


def test_the_delay_of_the_readings_is_learned():
    truths = [se2.pose(6, 2)]
    for i in range(600):
        truths.append(se2.compose(truths[-1], se2.pose(0.05, 0, 0.0125 + 0.05 * math.sin(i / 10))))
    rng, filter_ = np.random.default_rng(1), localizer(truths[2])
    for i in range(3, len(truths)):
        filter_.move(se2.between(truths[i - 1], truths[i]), 0.1)
        filter_.take(sighted("abcd"[i % 4], truths[i - 2], rng))
    assert filter_.particles.biases[:, Bias.DELAY].mean() == pytest.approx(0.2, abs=0.04)

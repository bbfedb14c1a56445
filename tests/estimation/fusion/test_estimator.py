"""The estimator alone, on a robot that drives a circle of 5 m at 0.5 m/s."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wayfix import Evidence, Odometry, Status
from wayfix.core import se2
from wayfix.core.causes import Cause
from wayfix.core.messages import SECOND
from wayfix.core.reliability import expected_error
from wayfix.estimation.fusion.estimator import Estimator, estimate_of
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.odometer import Odometer

START = se2.pose(20, -10, 2.5)
KNOWN = START, np.eye(3) * 0.01


def truth(t, scale=1.0):
    return se2.compose(START, se2.pose(5 * scale * np.sin(t / 10), 5 * scale * (1 - np.cos(t / 10)), t / 10))


def run(seconds, readings, start=KNOWN, scale=1.0):
    """`readings(tick)` gives each as its sensor, the tick that it is of, and its evidence."""
    odometer = Odometer(OdometryNoise())
    estimator = Estimator(odometer.at(0), start)
    for tick in range(10 * seconds + 1):
        odometer.track.add(odometry := Odometry(tick * SECOND // 10, truth(tick / 10, scale)))
        odometer.follow(odometry)
        for sensor, then, evidence in readings(tick):
            estimator.add(sensor, odometer.at(then * SECOND // 10), evidence)
        belief = estimator.belief(odometer.at(odometry.stamp))
    return belief, estimate_of(belief, 0, "")


def fix(tick, sigma=0.3):
    return Evidence.position(*truth(tick / 10)[:2] + np.random.default_rng(tick).normal(0, sigma, 2), sigma)


def test_late_evidence_gives_what_prompt_evidence_would_have():
    def readings(delay):
        return lambda tick: [("a", tick, fix(tick))] + [("b", k, fix(k, 0.1)) for k in (10, 20) if k + delay == tick]

    prompt, late = (run(3, readings(delay))[1] for delay in (0, 7))
    assert_allclose(late.pose, prompt.pose, atol=1e-4)
    assert_allclose(late.covariance, prompt.covariance, atol=1e-5)


def test_positions_alone_give_the_heading_with_no_start():
    assert run(0, lambda tick: [], start=None)[1].status is Status.INITIALIZING
    belief, estimate = run(20, lambda tick: [("gps", tick, fix(tick))], start=None)
    assert len(belief.hypotheses) == 1
    assert_allclose(se2.difference(estimate.pose, truth(20)), 0, atol=0.2)


def test_rings_alone_give_the_pose_with_no_start():
    def ring(tick):
        x, y = [(10, -20), (30, -15), (15, 5)][tick % 3]
        return [("radio", tick, Evidence.ring(x, y, np.hypot(*truth(tick / 10)[:2] - (x, y)), 0.2))]

    assert_allclose(se2.difference(run(30, ring, start=None)[1].pose, truth(30)), 0, atol=0.2)


def test_of_places_that_look_alike_it_gives_one_and_is_not_sure():
    def alike(tick):
        options = [Evidence.gaussian(truth(tick / 10) + np.array([x, 0, 0]), np.eye(3) * 25) for x in (0, 6)]
        return [("places", tick, Evidence.either(options))]

    estimate = run(5, alike, start=None)[1]
    assert min(abs(estimate.pose[0] - truth(5)[0] - x) for x in (0, 6)) < 0.1
    assert estimate.status is Status.LOST


@pytest.mark.parametrize(("lasts", "least", "most"), [(0, 0.1, 0.4), (30, 0.7, 1.4)])
def test_an_error_that_lasts_is_not_averaged_away(lasts, least, most):
    estimate = run(
        20, lambda tick: [("gps", tick, fix(tick, 1.0).of(lasts=lasts))], start=(START, np.diag([9, 9, 0.01]))
    )[1]
    assert least < expected_error(estimate.covariance) < most


def test_it_learns_the_wheels_scale():
    belief, _ = run(120, lambda tick: [("camera", tick, fix(tick, 0.05))], scale=1.06)
    assert belief.hypotheses[0].state[3] == pytest.approx(1 / 1.06 - 1, abs=0.015)


def test_one_outlier_changes_nothing():
    def readings(off):
        return lambda tick: [("a", tick, Evidence.position(off, 0, 0.1) if tick == 30 and off else fix(tick))][
            : tick != 30 or bool(off)
        ]

    (belief, estimate), (_, clean) = run(3, readings(50)), run(3, readings(0))
    assert_allclose(estimate.pose, clean.pose, atol=1e-6)
    assert not belief.hypotheses[0].health.is_faulty("a")


@pytest.mark.parametrize("speed", [1.0, 20.0])
def test_with_no_odometry_it_learns_the_velocity_and_carries_it_through_a_gap(speed):
    odometer = Odometer(OdometryNoise())
    estimator = Estimator(odometer.at(0), None)
    for tick in range(26):
        estimator.add("gps", odometer.at(tick * SECOND // 5), Evidence.position(speed * tick / 5, 0, 0.05))
        estimator.belief(odometer.at(tick * SECOND // 5))
    estimate = estimate_of(estimator.belief(odometer.at(7 * SECOND)), 0, "")
    error = abs(estimate.pose[0] - 7 * speed)
    assert error < 0.25 * 2 * speed
    assert error < 2 * estimate.covariance[0, 0] ** 0.5
    assert estimate.cause == Cause.NO_ODOMETRY


def test_when_the_wheels_fall_silent_the_robot_has_not_stopped():
    odometer = Odometer(OdometryNoise())
    estimator = Estimator(odometer.at(0), (se2.pose(), np.eye(3) * 1e-4))
    for tick in range(21):
        odometer.track.add(odometry := Odometry(tick * SECOND // 10, se2.pose(tick / 5)))
        odometer.follow(odometry)
        estimator.belief(odometer.at(odometry.stamp))
    estimate = estimate_of(estimator.belief(odometer.at(4 * SECOND)), 0, "")
    assert estimate.pose[0] == pytest.approx(8, abs=0.6)
    assert estimate.status is not Status.TRACKING


def test_an_early_error_in_the_heading_spreads_the_later_positions():
    noise = OdometryNoise(distance_noise=0, drift_noise=0.01)
    odometer, pose, covariance = Odometer(noise), se2.pose(), np.zeros((3, 3))
    for tick in range(200):
        odometer.track.add(odometry := Odometry(tick * SECOND // 10, truth(tick / 10)))
        odometer.follow(odometry)
        if tick == 50:
            first = odometer.at(odometry.stamp)
        elif tick > 50:
            step = se2.between(truth((tick - 1) / 10), odometry.pose)
            pose, covariance = se2.compose(pose, step), se2.propagate(pose, covariance, step, noise.covariance(step))
    assert_allclose(odometer.at(odometry.stamp).since(first)[1], covariance, atol=1e-9)

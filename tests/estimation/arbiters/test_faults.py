"""Both arbiters, with made-up localizers on a robot that drives along x at 0.5 m/s."""

import dataclasses

import numpy as np
import pytest

from wayfix import Estimate, Evidence, Odometry, Status
from wayfix.core import se2
from wayfix.core.causes import Cause
from wayfix.core.messages import SECOND
from wayfix.core.reliability import rated
from wayfix.estimation.arbiters.fusion import Fusion, FusionSettings
from wayfix.estimation.arbiters.switch import Switch, SwitchSettings

START = Estimate(0, se2.pose(), np.diag([0.2, 0.2, 0.1]) ** 2, 1.0, Status.DEGRADED, "odometry")


def fusion(**settings):
    return Fusion(FusionSettings(**settings), START, np.random.default_rng(0))


@pytest.fixture(params=["fusion", "switch"])
def arbiter(request):
    return fusion() if request.param == "fusion" else Switch(SwitchSettings(), START)


def localizer(sigma, off=lambda t: 0.0, every=1, delay=0, testifies=True):
    rng = np.random.default_rng(round(1000 * sigma))

    def say(name, tick):
        if tick % every or tick < delay:
            return None
        t, covariance = (tick - delay) / 10, np.diag([sigma, sigma, sigma / 2]) ** 2
        pose = se2.pose(t / 2, off(t)) + rng.normal(0, 0.5, 3) * (sigma, sigma, sigma / 2)
        evidence = Evidence.gaussian(pose, np.linalg.inv(covariance)) if testifies else None
        return dataclasses.replace(rated(round(t * SECOND), pose, covariance, Status.TRACKING, name), evidence=evidence)

    return say


def run(arbiter, seconds=12, carried=lambda t: 0.0, **localizers):
    poses = []
    for tick in range(10 * seconds):
        arbiter.add_odometry(Odometry(stamp := tick * SECOND // 10, se2.pose(1.02 * tick / 20)))
        for name, say in localizers.items():
            if estimate := say(name, tick):
                arbiter.add_estimate(name, estimate)
        poses.append(arbiter.step(stamp))
    errors = np.array([np.hypot(p.pose[0] - i / 20, p.pose[1] - carried(i / 10)) for i, p in enumerate(poses)])
    return poses, errors


def states(arbiter):
    vote = arbiter.vote(0)
    return dict(zip(vote.sensors, vote.states, strict=True))


@pytest.mark.parametrize("testifies", [True, False])
@pytest.mark.parametrize("since", [0, 4])
@pytest.mark.parametrize("witnesses", [1, 2])
def test_a_confident_liar_is_not_followed(arbiter, testifies, since, witnesses):
    honest = {f"honest{k}": localizer(0.05 + 0.01 * k) for k in range(witnesses)}
    poses, errors = run(arbiter, liar=localizer(0.01, lambda t: 3.0 * (t >= since), testifies=testifies), **honest)
    assert errors.max() < 0.2
    assert poses[-1].rejected == arbiter.overruled() == ("liar",)
    assert states(arbiter)["liar"] == "rejected"


def test_a_liar_that_speaks_first_does_not_undo_the_start_pose(arbiter):
    arbiter.expects_many = True
    _, errors = run(arbiter, liar=localizer(0.01, lambda t: 3.0), honest=localizer(0.05, delay=5))
    assert errors.max() < 0.2


def test_a_laser_that_led_the_pose_astray_is_overruled_within_2_s(arbiter):
    def later(sigma):
        say = localizer(sigma)
        return lambda name, tick: say(name, tick) if tick >= 60 else None

    arbiter.expects_many = True
    _, errors = run(arbiter, laser=localizer(0.02, lambda t: min(t, 3.0)), camera=later(0.1), radio=later(0.2))
    assert errors[59] > 2.5
    assert errors[80:].max() < 0.3
    assert arbiter.overruled() == ("laser",)


def test_the_plain_product_follows_the_liar():
    liar = localizer(0.01, lambda t: 3.0 * (t >= 4))
    assert run(fusion(method="product"), liar=liar, a=localizer(0.05), b=localizer(0.06))[1][-1] > 2


@pytest.mark.parametrize("fault", ["nan", "nan evidence", "frozen", "stuck", "silent"])
def test_a_failed_localizer_counts_as_0(arbiter, fault):
    say, kept = localizer(0.01), {}

    def failing(name, tick):
        estimate = say(name, tick)
        if tick <= 40:
            kept["pose"], kept["evidence"] = estimate.pose, estimate.evidence
            kept.update({"stamp": estimate.stamp} if fault == "stuck" else {})
            return estimate
        changes = {"nan": {"pose": np.full(3, np.nan)}, "nan evidence": {"evidence": Evidence.position(np.nan, 0, 1)}}
        return None if fault == "silent" else dataclasses.replace(estimate, **changes.get(fault, kept))

    poses, errors = run(arbiter, failing=failing, other=localizer(0.05))
    assert errors.max() < 0.15
    assert poses[-1].status is Status.TRACKING
    assert states(arbiter)["failing"] == ("silent" if fault in ("stuck", "silent") else "failed")
    assert arbiter.vote(0).reliabilities[0] == 0
    assert arbiter.overruled() == (() if fault in ("stuck", "silent") else ("failing",))


def test_a_switch_takes_effect_in_the_same_pose():
    say = localizer(0.01)

    def first(name, tick):
        return say(name, tick) if tick < 40 else dataclasses.replace(say(name, tick), reliability=0.5)

    poses, _ = run(Switch(SwitchSettings(), START), first=first, second=localizer(0.05))
    assert [pose.source for pose in poses[39:41]] == ["first", "second"]


def test_a_carried_robot_is_found_again(arbiter):
    def carried(t):
        return 4.0 * (t >= 4)

    _, errors = run(arbiter, carried=carried, a=localizer(0.03, carried), b=localizer(0.05, carried))
    assert errors[60:].max() < 0.15


def test_late_and_slow_sensors_add_up():
    sensors = {"a": (0.1, 1, 0), "b": (0.101, 2, 3), "c": (0.102, 3, 6)}
    made = {name: localizer(sigma, every=every, delay=delay) for name, (sigma, every, delay) in sensors.items()}
    poses, errors = run(fusion(), 30, **made)
    assert poses[-1].source == "fusion"
    assert errors[20:].mean() < 0.5 * run(fusion(), 30, a=localizer(0.1))[1][20:].mean()
    assert abs(np.mean([pose.pose[0] - i / 20 for i, pose in enumerate(poses)])) < 0.02


def test_flat_evidence_never_votes_and_alone_tells_nothing():
    def flat(name, tick):
        return dataclasses.replace(localizer(0.05)(name, tick), evidence=Evidence())

    def brief(sigma):
        say = localizer(sigma)
        return lambda name, tick: say(name, tick) if tick < 20 else None

    arbiter = fusion()
    run(arbiter, 4, flat=flat, a=localizer(0.05), b=localizer(0.06))
    assert states(arbiter) == {"a": "active", "b": "active", "flat": "abstaining"}
    assert np.isnan(arbiter.vote(0).correlations.reshape(3, 3)[2]).all()
    assert run(fusion(), 25, flat=flat, a=brief(0.05), b=brief(0.06))[0][-1].source == "flat"


def test_one_localizer_alone_is_passed_on_untouched():
    poses, _ = run(fusion(), 3, only=localizer(0.05))
    same = localizer(0.05)
    assert all(np.array_equal(pose.pose, same("only", tick).pose) for tick, pose in enumerate(poses))


@pytest.mark.parametrize(
    ("blind_from", "says_so", "lost_from"), [(30, False, 67), (30, True, 67), (60, True, 69), (90, True, 99)]
)
def test_a_lost_laser_is_not_hidden_by_a_camera_that_no_longer_sees(arbiter, blind_from, says_so, lost_from):
    """The laser is lost from tick 60. The pose holds for as long as a camera bears it out."""
    say, seeing = localizer(0.03), localizer(0.02)

    def laser(name, tick):
        lost = {"status": Status.LOST, "reliability": 0.0, "evidence": Evidence()}
        return say(name, tick) if tick < 60 else dataclasses.replace(say(name, tick), **lost)

    def camera(name, tick):
        if says_so and tick == blind_from:
            return dataclasses.replace(seeing(name, tick), evidence=Evidence())
        return seeing(name, tick) if tick < blind_from else None

    poses, _ = run(arbiter, laser=laser, camera=camera)
    assert Status.LOST not in {pose.status for pose in poses[: lost_from - 2]}
    assert poses[lost_from - 3].status is Status.DEGRADED or blind_from == 60
    assert {pose.status for pose in poses[lost_from + 1 :]} == {Status.LOST}


def test_a_laser_that_sees_the_robot_reverse_is_believed_against_the_odometry(arbiter):
    def backing(sigma):
        say = localizer(sigma)

        def said(name, tick):
            if tick % 4:
                return None
            estimate = say(name, tick)
            pose = estimate.pose - (max(tick - 40, 0) / 10, 0, 0)
            evidence = Evidence.gaussian(pose, np.linalg.inv(estimate.covariance))
            return dataclasses.replace(estimate, pose=pose, evidence=evidence)

        return said

    poses, _ = run(arbiter, 8, laser=backing(0.02), coarse=backing(0.8))
    assert max(abs(poses[i].pose[0] - (80 - i) / 20) for i in range(48, 80, 4)) < 0.1
    assert not any(pose.rejected for pose in poses[48:])


def test_one_jump_backwards_is_not_taken_for_reversing():
    say = localizer(0.02)

    def laser(name, tick):
        estimate = say(name, tick)
        if tick <= 40:
            return estimate
        return (
            dataclasses.replace(estimate, pose=estimate.pose - (1.8, 0, 0), evidence=Evidence()) if tick >= 59 else None
        )

    assert run(fusion(), 7, laser=laser, coarse=localizer(0.8))[1][10:].max() < 0.3


def test_the_fused_pose_is_not_sure_on_a_coarse_sensors_word_against_a_sharp_one():
    poses, _ = run(fusion(), 6, laser=localizer(0.02, lambda t: 1.0 * (t >= 4)), coarse=localizer(0.8))
    assert poses[39].status is Status.TRACKING
    assert {pose.status for pose in poses[41:]} == {Status.DEGRADED}
    assert poses[52].rejected == ("laser",)


def test_a_sensor_that_flickers_between_two_places_cannot_take_the_pose(arbiter):
    def wrong_for_most_of_each_second(t):
        return 2.0 * (t > 4 and round(10 * t) % 10 < 7)

    poses, errors = run(arbiter, 30, laser=localizer(0.03), radio=localizer(0.1, wrong_for_most_of_each_second))
    assert errors.max() < 0.3
    assert np.mean([pose.status is Status.TRACKING for pose in poses]) > 0.9


def test_two_sensors_that_slide_apart_are_not_tracking(arbiter):
    poses, errors = run(arbiter, 20, liar=localizer(0.02, lambda t: max(t - 4, 0) / 10), honest=localizer(0.05))
    assert errors.max() > 0.5 or poses[-1].rejected == ("liar",)
    assert not any(pose.status is Status.TRACKING for pose, error in zip(poses, errors, strict=True) if error > 0.7)
    assert poses[-1].cause == Cause.DISAGREEMENT


def test_a_jump_stays_in_doubt_while_another_localizer_runs_and_sees_nothing(arbiter):
    def abstains(name, tick):
        covariance = np.diag([1.0, 1.0, 0.1])
        estimate = rated(tick * SECOND // 10, se2.pose(tick / 20), covariance, Status.DEGRADED, name)
        return dataclasses.replace(estimate, evidence=Evidence())

    poses, _ = run(arbiter, laser=localizer(0.03, off=lambda t: 1.5 * (t > 4)), ceiling=abstains)
    assert poses[35].status is Status.TRACKING
    assert Status.TRACKING not in {pose.status for pose in poses[45:]}

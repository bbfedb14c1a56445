"""The covariance that the gate states, and its odometry where nothing measures the motion."""

import itertools

import numpy as np
import pytest

from benchmarks.support.slipping import slipping_drive
from wayfix import Imu, Odometry, VisualMotion
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.estimation.odometry.gate import Gate, GateSettings
from wayfix.estimation.odometry.gyro import GYRO, Gyro

RATE = 10


def frame(index, since, x, inliers=150, spread=4.0):
    covariance = np.eye(6) * (1e-8 if inliers else 1)
    stamps = index * SECOND // RATE, since * SECOND // RATE
    return VisualMotion(*stamps, np.zeros(6), covariance, se2.pose(x), 160, inliers, spread, np.empty((0, 2)))


def totals_of(messages, **settings):
    """Also checks that the drift never shrinks."""
    gate = Gate(GateSettings(**settings))
    totals = [(gate.add_wheels if isinstance(m, Odometry) else gate.add_vision)(m, m.stamp / SECOND) for m in messages]
    for earlier, later in itertools.pairwise(totals):
        assert np.linalg.eigvalsh((later.drift - earlier.drift).reshape(3, 3)).min() > -1e-9
    return totals


def sigmas(total):
    return np.sqrt(total.drift.reshape(3, 3).diagonal())


def wheels(index, x):
    return Odometry(index * SECOND // RATE, se2.pose(x, 0, 0))


def test_wheels_drift_by_the_settings_along_the_odom_frames_axes():
    northwards = [Odometry(i * SECOND // RATE, se2.pose(1, i / 10, np.pi / 2)) for i in range(41)]
    total = totals_of(northwards, distance_noise=0.1, drift_noise=0.02)[-1]
    assert sigmas(total) == pytest.approx([0.1, 0.2, 0.04])


def test_vision_drifts_less_than_the_wheels_until_it_is_blind():
    def drive(inliers):
        return [m for i in range(41) for m in (wheels(i, i / 20), frame(i, max(i - 1, 0), i / 20, inliers))]

    alone = sigmas(totals_of(drive(0)[::2])[-1])
    assert 0 < sigmas(totals_of(drive(150))[-1])[2] < alone[2] / 3
    assert sigmas(totals_of(drive(0))[-1]) == pytest.approx(alone)


def test_a_step_that_was_lost_in_a_restart_is_unknown():
    before, after = totals_of([wheels(0, 5.0), wheels(1, 5.1), wheels(31, 0.0)])[1:]
    assert sigmas(before)[0] < 0.05
    assert abs(after.pose[0] - 8.1) < 3 * sigmas(after)[0]


def test_with_a_sound_gyro_the_heading_drifts_as_the_gyro_does():
    drive = list(slipping_drive(0, 60))
    gyro = Gyro()
    steered = [gyro.add_imu(m) if isinstance(m, Imu) else gyro.add_wheels(m) for m, _ in drive]
    total = totals_of(filter(None, steered))[-1]
    by_wheels = totals_of(m for m, _ in drive if isinstance(m, Odometry))[-1]
    assert abs(se2.wrap(total.pose[2] - drive[-1][1])) < 3 * sigmas(total)[2]
    assert sigmas(total)[2] < sigmas(by_wheels)[2] / 2


@pytest.mark.parametrize("seconds", [2, 20, 60])
def test_a_gyro_alone_does_not_know_the_distance(seconds):
    gyro = Gyro()
    turns = filter(None, (gyro.add_imu(Imu(i * SECOND // RATE, 0.0)) for i in range(seconds * RATE + 1)))
    total = totals_of(turns)[-1]
    assert total.source == GYRO
    assert not total.pose.any()
    assert min(sigmas(total)[:2]) > 10.0 * seconds / 3  # as for a car
    assert sigmas(total)[2] < 0.03 * seconds


@pytest.mark.parametrize("speed", [0.5, 12.0])
@pytest.mark.parametrize("seconds", [2, 20])
@pytest.mark.parametrize("has_frames", [True, False], ids=["black frames", "no frames"])
def test_a_blind_camera_carries_its_velocity_on_and_covers_the_error(speed, seconds, has_frames):
    last = 10 + seconds * RATE
    seeing = [frame(i, max(i - 1, 0), speed * i / RATE) for i in range(11)]
    blind = [frame(i, i - 1, speed, 0) for i in range(11, last + 1)] if has_frames else [frame(last, last, speed, 0)]
    total = totals_of(seeing + blind)[-1]
    driven = speed * seconds
    error = speed + driven - total.pose[0]
    assert error < (0.25 if seconds == 2 else 0.85) * driven
    assert error / 2 < sigmas(total)[0] < 2 * driven


def test_a_camera_alone_that_follows_a_person_says_so():
    dragged = [frame(i, max(i - 1, 0), max(i - 10, 0) / RATE, spread=4.0 if i <= 10 else 0.4) for i in range(21)]
    total = totals_of(dragged)[-1]
    assert total.pose[0] < 3 * sigmas(total)[0]


def test_the_way_that_vision_measured_is_not_counted_again_when_the_wheels_return():
    messages = []
    for i in range(60):
        messages += [wheels(i, i / 20)] * (not 10 < i < 40) + [frame(i, max(i - 1, 0), i / 20)]
    totals = totals_of(messages)
    assert [total.pose[0] for total in totals] == pytest.approx([t.stamp / SECOND / 2 for t in totals], abs=0.01)


def test_a_camera_alone_does_not_jump_when_the_clock_is_set_back():
    before = [frame(1000 + i, 1000 + max(i - 1, 0), i / 10) for i in range(30)]
    after = [frame(0, 0, 2.9, 0), *(frame(i, i - 1, 2.9 + i / 10) for i in range(1, 5))]
    assert [total.pose[0] for total in totals_of(before + after)[-5:]] == pytest.approx([2.9, 3.0, 3.1, 3.2, 3.3])

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.worlds import line
from wayfix import Operator
from wayfix.core import se2
from wayfix.core.messages import SECOND, Odometry
from wayfix.estimation.odometry.calibration import OdometryCalibration
from wayfix.estimation.odometry.track import OdometryTrack
from wayfix.runtime.placement import Placement


def follow(*samples):
    track = OdometryTrack()
    for seconds, x in samples:
        track.add(Odometry(round(seconds * SECOND), se2.pose(x)))
    return track


def test_interpolates_and_extrapolates_only_briefly():
    track = follow((0, 5.0), (0.1, 5.1), (0.2, 5.2))
    assert_allclose([track.at(round(t * SECOND))[0] for t in (-1, 0.05, 0.3, 9)], [0, 0.05, 0.3, 0.45])


@pytest.mark.parametrize("after", [0.0, -320.0], ids=["snaps to the origin", "an encoder wraps"])
@pytest.mark.parametrize("before", [0.6, 320.0])
def test_a_jump_is_refused_and_reported(caplog, before, after):
    track = follow((0, before - 0.05), (0.1, before), (0.2, after), (0.3, after + 0.05))
    assert track.latest[0] == pytest.approx(0.15)  # the step that was refused is extrapolated
    assert len(caplog.records) == track.refused == 1


@pytest.mark.parametrize("rate", [5, 10, 100, 1000])
@pytest.mark.parametrize("speed", [-5.0, 20.0])
def test_a_robot_may_start_in_motion_and_drop_readings(rate, speed):
    times = [t for t in np.arange(6 * rate + 1) / rate if not 1 < t < 1.5 and not 2 < t < 5]
    track = follow(*[(t, speed * (t - 1)) for t in times])  # It also drives through the origin.
    assert track.refused == 0
    assert track.velocity()[0] == pytest.approx(speed)


@pytest.mark.parametrize(("speed", "jump"), [(0.0, 1.0), (0.5, -1.5), (20.0, 10.0)])
def test_a_glitch_is_refused_both_ways_and_loses_no_distance(speed, jump):
    track = follow(*[(i / 10, 7 + speed * i / 10 + jump * (i == 5)) for i in range(11)])
    assert track.refused == 2
    assert track.latest[0] == pytest.approx(speed)


def test_a_robot_may_drive_off_or_stop_dead_unheard():
    assert follow((0, 1.0), (0.1, 1.0), (2.1, 5.0)).refused == 0
    assert follow((0, 1.0), (0.1, 3.0), (0.2, 3.0)).refused == 0


def test_wheels_that_wake_up_at_speed_lose_one_step():
    assert follow(*[(i / 10, 1 + 2.0 * max(i - 5, 0)) for i in range(20)]).refused == 1


def test_a_velocity_expires():
    track = follow((0, 1.0), (0.1, 1.1))
    assert track.velocity(SECOND // 5)[0] == pytest.approx(1.0)
    assert 0 < track.velocity(5 * SECOND)[0] < 0.9
    assert not track.velocity(3600 * SECOND).any()


def test_it_also_expires_for_a_script_that_gives_no_stamp():
    class Script(Operator):
        inputs = {"odometry": Odometry}

        def setup(self):
            self.track = follow((0, 1.0), (0.1, 1.1))

    script = Script(Placement("script", {"lockstep": "{}"}, {"odometry": "other/out"}, frozenset()))
    script._handle(SECOND // 5, [])
    assert script.track.velocity()[0] == pytest.approx(1.0)
    script._handle(3600 * SECOND, [])
    assert not script.track.velocity().any()


@pytest.mark.parametrize("odd", [(20.1, 1.1), (19.5, 0.9), (3.0, -9.0)], ids=["repeated", "late", "very late"])
def test_one_odd_message_is_no_reset(caplog, odd):
    assert follow((20, 1.0), (20.1, 1.1), odd, (20.2, 1.2)).latest[0] == pytest.approx(0.2)
    assert not caplog.records


def test_a_clock_set_back_is_one_announced_reset(caplog):
    track = follow((20, 1.0), (20.1, 1.1), (10.2, 1.2), (10.3, 1.3), (10.4, 1.4))
    assert track.at(round(10.35 * SECOND))[0] == pytest.approx(0.35)
    assert ["clock stepped back" in record.message for record in caplog.records] == [True]


def test_calibration_learns_scale_and_bend():
    calibration, rng = OdometryCalibration(), np.random.default_rng(0)
    for _ in range(2000):
        true = se2.pose(0.05, 0, rng.choice([0.0, 0.05]))
        calibration.learn(se2.pose(0.052, 0, true[2] + 0.003), true)
    corrected = calibration.correct(se2.pose(0.052, 0, 0.028))
    assert_allclose(line((0, 0, 0), corrected, 20)[-1], line((0, 0, 0), (0.05, 0, 0.025), 20)[-1], atol=0.01)


@pytest.mark.parametrize(
    ("by_laser", "by_wheels", "end"),
    [(lambda i: 0.05 * i + (i > 10), lambda i: 0.05 * i, 1.0), (lambda i: 1.0 * i, lambda i: 0.0, 19.0)],
    ids=["a leap is left out", "a fast drive on dead wheels is not"],
)
def test_a_lasers_odometry_is_checked_by_the_wheels(by_laser, by_wheels, end):
    track = OdometryTrack()
    track.checks_by_wheels = True
    for i in range(21):
        track.add(Odometry(i * SECOND // 10, se2.pose(by_laser(i)), "laser", counted=se2.pose(by_wheels(i))))
    assert track.latest[0] == pytest.approx(end)

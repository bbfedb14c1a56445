import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.worlds import line
from wayfix.core import se2
from wayfix.core.messages import SECOND, Odometry
from wayfix.estimation.odometry.calibration import OdometryCalibration
from wayfix.estimation.odometry.track import OdometryTrack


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
    assert track.latest[0] == pytest.approx(0.1)
    assert len(caplog.records) == track.refused == 1


def test_a_fast_vehicle_is_not_refused_once_under_way():
    assert follow(*[(i / 10, 1 + 2.0 * i) for i in range(20)]).refused <= 1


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

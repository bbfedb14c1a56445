import numpy as np
import pytest
from numpy.testing import assert_allclose

from wayfix.core import se2
from wayfix.core.causes import Cause
from wayfix.core.messages import SECOND, Estimate, Odometry, Status
from wayfix.estimation.arbiters.switch import Switch, SwitchSettings


def estimate(source, reliability=0.9, seconds=0.0, x=0.0, status=Status.TRACKING):
    return Estimate(round(seconds * SECOND), se2.pose(x), np.eye(3) * 1e-4, reliability, status, source)


@pytest.fixture
def switch():
    return Switch(SwitchSettings(penalty=0.12), estimate("odometry", status=Status.INITIALIZING))


def tell(switch, seconds, **reliabilities):
    for name, reliability in reliabilities.items():
        switch.add_estimate(name, estimate(name, reliability, seconds))
    return switch.step(round(seconds * SECOND))


def test_another_localizer_must_win_by_the_penalty(switch):
    assert tell(switch, 0).status is Status.INITIALIZING
    assert tell(switch, 0.1, a=0.7, b=0.6).source == "a"
    assert tell(switch, 0.2, a=0.7, b=0.81).source == "a"
    assert tell(switch, 0.3, a=0.7, b=0.83).source == "b"


def test_a_silent_localizer_degrades_and_gives_way(switch):
    switch.add_odometry(Odometry(0, se2.pose()))
    tell(switch, 0, a=0.9)
    switch.add_odometry(Odometry(3 * SECOND, se2.pose()))
    silent = tell(switch, 3)
    assert (silent.status, silent.cause) == (Status.DEGRADED, Cause.NO_READINGS)
    assert tell(switch, 3.1, b=0.3).source == "b"


def test_nan_is_ignored(switch):
    tell(switch, 0, a=0.9)
    switch.add_estimate("a", estimate("a", x=np.nan))
    assert np.isfinite(switch.step(1).pose).all()


def test_a_late_estimate_is_carried_forward_and_gives_map_to_odom(switch):
    odometries = [se2.pose(5, 5 + i / 10, np.pi / 2) for i in range(4)]
    for i, pose in enumerate(odometries):
        switch.add_odometry(Odometry(i * SECOND // 10, pose))
    switch.add_estimate("a", estimate("a", seconds=0.1, x=2.0))
    pose = switch.step(3 * SECOND // 10)
    assert_allclose(pose.pose, [2.2, 0, 0], atol=1e-9)
    assert pose.covariance[0, 0] > 1e-3
    assert_allclose(se2.compose(switch.map_to_odom(pose), odometries[-1]), pose.pose, atol=1e-9)

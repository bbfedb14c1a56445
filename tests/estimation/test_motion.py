import numpy as np
import pytest
from numpy.testing import assert_allclose

from wayfix.core import se2
from wayfix.estimation.motion import MAX_SPEED, Velocity, transition


def known(forward, turn=0.0):
    return Velocity(se2.pose(forward, 0, turn), np.eye(3) * 1e-4)


def test_two_short_predictions_make_one_long_one():
    first, second, whole = (transition(np.zeros(3), seconds) for seconds in (0.4, 2.6, 3.0))
    assert_allclose(second.jacobian @ first.jacobian, whole.jacobian)
    assert_allclose(second.jacobian @ first.noise @ second.jacobian.T + second.noise, whole.noise)


@pytest.mark.parametrize("speed", [0.0, 0.5, MAX_SPEED])
@pytest.mark.parametrize("seconds", [0.1, 2.0, 20.0])
def test_the_covariance_covers_a_robot_that_drives_on(speed, seconds):
    step, covariance = known(speed).step(seconds)
    miss = se2.pose(speed * seconds) - step
    assert miss @ np.linalg.solve(covariance, miss) < 9


def test_a_measured_arc_is_predicted_again():
    arc = se2.pose(0.1, 0.002, 0.04)
    step, _ = Velocity.measured(arc, np.eye(3) * 1e-6, 0.1).step(0.1)
    assert_allclose(step, arc, atol=0.0015)


def test_a_velocity_expires():
    assert_allclose(known(2.0, 1.0).after(3600).mean, 0, atol=1e-9)

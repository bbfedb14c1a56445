import numpy as np
import pytest

from wayfix import Estimate, Odometry, Status
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.estimation.arbiters.switch import Switch, SwitchSettings


def test_a_reset_in_one_lot_with_the_first_odometry_is_carried_by_the_wheels():
    given = Estimate(0, se2.pose(2, 1), 0.01 * np.eye(3), 0.8, Status.DEGRADED, "odometry")
    switch = Switch(SwitchSettings(), given)
    switch.add_odometry(Odometry(SECOND, se2.pose()))
    switch.reset(given)
    for step in range(1, 11):
        switch.add_odometry(Odometry(SECOND + step * SECOND // 10, se2.pose(step / 20)))
    pose = switch.step(2 * SECOND)
    assert (pose.pose[0], pose.status) == (pytest.approx(2.5), Status.DEGRADED)

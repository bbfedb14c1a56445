"""What the arbiters make of odometry that is better than the wheels."""

import numpy as np
import pytest

from support import ROOT
from wayfix import Odometry
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.graph.scripts import node_class
from wayfix.runtime.placement import Placement


@pytest.fixture(params=["fusion.py", "switch.py"])
def tell(request):
    env, outputs = {"start": "1,2,0", "lockstep": "{}"}, frozenset(["pose", "map_to_odom"])
    arbiter = node_class(ROOT / "operators" / request.param)(Placement("switch", env, {"odometry": "a/b"}, outputs))
    return lambda odometry: dict(arbiter._handle(odometry.stamp, [("odometry", odometry)]))


def test_map_to_odom_goes_with_the_wheels_own_total(tell):
    for i in range(10):
        wheels = se2.pose(5 + 0.12 * i, -3, 1 + 0.01 * i)
        sent = tell(Odometry(i * SECOND, se2.pose(0.1 * i), "laser", counted=wheels))
        np.testing.assert_allclose(sent["pose"].pose, (1 + 0.1 * i, 2, 0), atol=1e-9)
        np.testing.assert_allclose(se2.compose(sent["map_to_odom"].pose, wheels), sent["pose"].pose, atol=1e-9)


def test_the_covariance_grows_as_the_odometry_says_also_after_its_restart(tell):
    """Its frame is turned, so that its y is the map's x."""
    variances = []
    for i, (epoch, metres, drift) in enumerate([(0, 0, 0), (0, 1, 0.04), (0, 1, 0.03), (1, 0, 0), (1, 1, 0.01)]):
        pose, told = se2.pose(0, metres, np.pi / 2), np.diag([0, drift, 0.0]).ravel()
        variances.append(tell(Odometry(i * SECOND, pose, "laser", epoch=epoch, drift=told))["pose"].covariance[0, 0])
    assert np.diff(variances) == pytest.approx([0.04, 0, 0, 0.01], abs=1e-9)

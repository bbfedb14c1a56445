import numpy as np
import pytest

from wayfix import Status
from wayfix.core import se2
from wayfix.core.causes import REMEDIES, Cause
from wayfix.core.reliability import radius_99, rated


@pytest.mark.parametrize("across", [0.0, 0.3, 0.5, 0.7, 0.85, 1.0])
def test_the_radius_holds_99_of_100_errors(across):
    root = se2.rotation(0.6) @ np.diag([0.2, 0.2 * across, 0.1])
    errors = np.random.default_rng(0).standard_normal((400_000, 3)) @ root.T
    assert radius_99(root @ root.T) == pytest.approx(np.quantile(np.hypot(*errors[:, :2].T), 0.99), rel=0.02)


@pytest.mark.parametrize(("sigma", "status"), [(0.16, Status.TRACKING), (0.17, Status.DEGRADED), (1.1, Status.LOST)])
def test_the_covariance_limits_the_status(sigma, status):
    estimate = rated(0, se2.pose(), np.eye(3) * sigma**2, Status.TRACKING, "it", cause=Cause.BLOCKED)
    assert estimate.status is status
    assert estimate.cause == ("" if status is Status.TRACKING else Cause.BLOCKED)


@pytest.mark.parametrize("status", [Status.INITIALIZING, Status.DEGRADED, Status.LOST])
def test_each_status_but_tracking_has_a_cause_with_a_remedy(status):
    assert REMEDIES[rated(0, se2.pose(), np.eye(3) * 1e-4, status, "it").cause]
    assert REMEDIES.keys() == set(Cause)

import math

import numpy as np
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from wayfix.core import se2

poses = st.builds(se2.pose, st.floats(-1e3, 1e3), st.floats(-1e3, 1e3), st.floats(-10, 10))


@given(poses, poses)
def test_between_undoes_compose(a, b):
    assert_allclose(se2.difference(se2.compose(a, se2.between(a, b)), b), 0, atol=1e-9)


@given(poses, poses)
def test_transform_agrees_with_compose(a, b):
    assert_allclose(se2.transform(a, b[None, :2])[0], se2.compose(a, b)[:2], atol=1e-9)


def test_interpolation_takes_the_short_way_round():
    assert math.isclose(abs(se2.interpolate(se2.pose(yaw=3), se2.pose(yaw=-3), 0.5)[2]), math.pi)


def test_propagated_covariance_matches_sampling():
    rng, start, step = np.random.default_rng(0), se2.pose(1, 2, 0.7), se2.pose(2, 0.5, 0.2)
    a, b = np.array([0.02, 0.01, 0.03]), np.array([0.05, 0.01, 0.01])
    samples = [se2.compose(rng.normal(start, a), rng.normal(step, b)) for _ in range(5000)]
    assert_allclose(se2.propagate(start, np.diag(a**2), step, np.diag(b**2)), np.cov(samples, rowvar=False), atol=3e-4)

"""Both arbiters, given evidence in any order, with any delay and of any content."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from hypothesis.extra.numpy import arrays

from support import ROOT
from wayfix import Estimate, Evidence, Odometry, Reset, Status
from wayfix.core.messages import SECOND
from wayfix.graph.scripts import node_class
from wayfix.runtime.placement import Placement

SCRIPTS = {name: node_class(ROOT / "operators" / f"{name}.py") for name in ("fusion", "switch")}
PORTS = "odometry", "reset", "a", "b", "c"

numbers = st.one_of(st.floats(-5, 5), st.floats(-5, 5), st.floats(-1e6, 1e6), st.floats())
poses = st.one_of(arrays(float, 3, elements=st.floats(-3, 3)), arrays(float, 3, elements=numbers))
squares = st.builds(
    lambda root, scale: root @ root.T * 10.0**scale,
    arrays(float, (3, 3), elements=st.floats(-1, 1)),
    st.integers(-9, 9),
)
matrices = st.one_of(squares, squares, squares, arrays(float, (3, 3), elements=numbers))
simple = st.builds(Evidence.gaussian, poses, matrices) | st.builds(
    Evidence.ring, numbers, numbers, numbers, st.floats(1e-4, 1e4)
)
evidence = st.none() | st.builds(
    Evidence.of, st.lists(simple, max_size=3).map(Evidence.either), poses, numbers.map(abs)
)
estimates = st.tuples(st.sampled_from("abc"), poses, matrices, st.floats(0, 1), st.sampled_from(Status), evidence)
others = st.tuples(st.sampled_from(["odometry"] * 5 + ["reset"]), arrays(float, 3, elements=st.floats(-3, 3)))
delays = st.one_of(st.floats(0, 0.5), st.floats(0, 20), st.floats(-100, -2.5))
events = st.lists(st.tuples(st.floats(0, 1), delays, estimates | others, st.integers(1, 12)), max_size=12)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("how", ["fusion mixture", "fusion vote", "fusion product", "switch"])
@settings(max_examples=60)
@given(events=events, has_start=st.booleans())
def test_no_crash_and_no_pose_from_the_future(how, events, has_start):
    script, *method = how.split()
    env = {"lockstep": "{}"} | dict(zip(["method"], method, strict=False)) | ({"start": "0,0,0"} if has_start else {})
    arbiter = SCRIPTS[script](Placement("it", env, dict.fromkeys(PORTS, "x/y"), frozenset(["pose", "hint", "vote"])))
    now = 1000 * SECOND
    for gap, delay, (port, pose, *rest), repeats in events:
        for _ in range(repeats):
            now += round(gap * SECOND)
            stamp = now - round(delay * SECOND)
            if rest:
                message = Estimate(stamp, pose, *rest[:3], port, evidence=rest[3])
            else:
                message = Odometry(min(stamp, now), pose) if port == "odometry" else Reset(now, pose, np.eye(3))
            given = dict(arbiter._handle(now, [(port, message)]))["pose"]
            assert given.stamp <= now
            assert np.isfinite(given.pose).all()
            assert np.isfinite(given.covariance).all()
            assert 0 <= given.reliability <= 1

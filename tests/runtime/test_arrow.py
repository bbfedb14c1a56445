import dataclasses

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from wayfix import Beams, Estimate, Odometry, Scan, Sightings, Status
from wayfix.runtime.arrow import WrongMessageError, decode, encode, schema

stamps, floats = st.integers(-(2**63), 2**63 - 1), st.floats()
KINDS = {
    Odometry: st.builds(Odometry, stamps, arrays(float, 3)),
    Scan: st.builds(Scan, stamps, arrays(np.float32, st.integers(0, 9)), *[floats] * 5, st.text()),
    Beams: st.builds(Beams, stamps, arrays(float, 2), arrays(float, st.tuples(st.integers(0, 9), st.just(2)))),
    Sightings: st.builds(Sightings, stamps, st.lists(st.text()).map(tuple), arrays(float, 2), arrays(float, 2)),
    Estimate: st.builds(Estimate, stamps, arrays(float, 3), arrays(float, (3, 3)), floats, st.sampled_from(Status)),
}


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_round_trip(kind, data):
    messages = data.draw(st.lists(KINDS[kind], min_size=1, max_size=4))
    array = encode(kind, messages)
    array.validate(full=True)
    assert array.type == schema(kind)
    for skipped in (0, 1):
        found = decode(kind, array[skipped:])
        np.testing.assert_equal(*([dataclasses.astuple(m) for m in group] for group in (found, messages[skipped:])))


def test_a_plain_dora_node_can_write_a_message():
    (odometry,) = decode(Odometry, pa.array([{"stamp": 5, "pose": [1.0, 2.0, 3.0], "colour": "red"}]))
    assert odometry.pose.tolist() == [1, 2, 3]


@pytest.mark.parametrize("value", [[1.0], [{"stamp": 1}], [{"stamp": 1, "pose": [1.0]}], [{"stamp": 1, "pose": "x"}]])
def test_the_wrong_message_is_named(value):
    with pytest.raises(WrongMessageError, match="expected Odometry"):
        decode(Odometry, pa.array(value))

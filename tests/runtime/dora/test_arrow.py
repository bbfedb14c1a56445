import dataclasses
from typing import Annotated, get_args, get_origin, get_type_hints

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings, strategies as st
from hypothesis.extra.numpy import arrays

import wayfix.messages
from wayfix import Evidence, Odometry
from wayfix.core.messages import Image, Message
from wayfix.runtime.copies import as_received
from wayfix.runtime.dora.arrow import ReusingEncoder, WrongMessageError, decode, decode_one, encode, schema

EVIDENCE = st.builds(Evidence, arrays(float, st.tuples(st.integers(0, 3), st.just(14))), arrays(float, 3), st.floats())
PLAIN = {
    int: st.integers(-(2**63), 2**63 - 1),
    tuple[str, ...]: st.lists(st.text()).map(tuple),
    Evidence | None: st.none() | EVIDENCE,
}
KINDS = [
    kind
    for kind in vars(wayfix.messages).values()
    if isinstance(kind, type) and issubclass(kind, Message) and not issubclass(kind, Image)
]


def values_of(hint):
    if get_origin(hint) is not Annotated:
        return PLAIN[hint] if hint in PLAIN else st.from_type(hint)
    _, dtype, shape = get_args(hint)
    return arrays(dtype, st.tuples(*(st.integers(0, 9) if size < 0 else st.just(size) for size in shape)))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=25)
@given(data=st.data())
def test_round_trip(kind, data):
    fields = {name: values_of(hint) for name, hint in get_type_hints(kind, include_extras=True).items()}
    messages = data.draw(st.lists(st.builds(kind, **fields), min_size=1, max_size=4))
    array = encode(kind, messages)
    array.validate(full=True)
    assert array.type == schema(kind)
    copies = [as_received(kind, message) for message in messages]
    for found, skipped in ((decode(kind, array, ours=True), 0), (copies, 0), (decode(kind, array[1:]), 1)):
        np.testing.assert_equal(*([dataclasses.astuple(m) for m in group] for group in (found, messages[skipped:])))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=25)
@given(data=st.data())
def test_the_quick_way_for_one_message_is_the_same(kind, data):
    fields = {name: values_of(hint) for name, hint in get_type_hints(kind, include_extras=True).items()}
    message, encoder = data.draw(st.builds(kind, **fields)), ReusingEncoder()
    encoder.encode_one(dataclasses.replace(message, stamp=1))
    array = encoder.encode_one(message)
    array.validate(full=True)
    assert array.type == schema(kind)
    for found in (*decode(kind, array), decode_one(kind, array), decode_one(kind, encode(kind, [message]))):
        np.testing.assert_equal(dataclasses.astuple(found), dataclasses.astuple(message))


def test_a_plain_dora_node_can_write_a_message():
    (odometry,) = decode(Odometry, pa.array([{"stamp": 5, "pose": [1.0, 2.0, 3.0], "colour": "red"}]))
    assert odometry.pose.tolist() == [1, 2, 3]


@pytest.mark.parametrize("value", [[1.0], [{"stamp": 1}], [{"stamp": 1, "pose": [1.0]}], [{"stamp": 1, "pose": "x"}]])
def test_the_wrong_message_is_named(value):
    with pytest.raises(WrongMessageError, match="expected Odometry"):
        decode(Odometry, pa.array(value))

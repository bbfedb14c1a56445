import random

import pyarrow as pa
import pytest

import wayfix
from wayfix import Odometry, Transform
from wayfix.core import se2
from wayfix.runtime.dora.arrow import encode
from wayfix.runtime.dora.lockstep import LAG, Batch
from wayfix.runtime.placement import Placement, pack_setting


class Settings(wayfix.Settings):
    name: str = ""
    count: int = 0


class Notebook(wayfix.Operator):
    inputs = {"a": Odometry, "b": Odometry, "hint": Transform}
    settings: Settings

    def setup(self):
        self.seen = []

    def on_a(self, message):
        self.seen.append(("a", message.stamp))

    def on_b(self, message):
        self.seen.append(("b", message.stamp))

    def on_hint(self, message):
        self.seen.append(("hint", message.stamp))


def notebook(**env):
    return Notebook(Placement("n", env, dict.fromkeys(Notebook.inputs, "other/out")))


def event(port, value, metadata):
    return {"type": "INPUT", "id": port, "value": value, "metadata": metadata}


def live(port, stamp, serial):
    return event(port, encode(Odometry, [Odometry(stamp, se2.pose())]), {"serial": serial})


def batches(port, kind, size, count=200):
    events = []
    for first in range(0, count, size):
        steps = list(range(first, min(first + size, count)))
        rows = {port: [(step, kind(step, se2.pose())) for step in steps]}
        Batch(first // size, first, steps, last=False).send(
            frozenset([port]), rows, lambda *sent: events.append(event(*sent))
        )
    return events


def test_live_never_waits_orders_by_stamp_and_counts_drops():
    operator = notebook()
    operator._session.feed([live("a", 1, 0)], None)
    assert operator.seen == [("a", 1)]
    operator._session.feed([live("b", 3, 0), live("a", 2, 4), live("a", 3, 5), event("b", pa.array([1]), {})], None)
    assert operator.seen[1:] == [("a", 2), ("a", 3), ("b", 3)]
    assert operator._health.dropped == {"a": 3, "b": 1}


@pytest.mark.parametrize("size", [1, 7, 20])
def test_lockstep_order_depends_on_neither_arrival_nor_batch_size(size):
    operator = notebook(lockstep='{"inputs": ["a", "b", "hint"]}')
    queues, shuffle = [batches(port, kind, size) for port, kind in Notebook.inputs.items()], random.Random(size)
    while queues := [queue for queue in queues if queue]:
        operator._session.feed([shuffle.choice(queues).pop(0)], None)
    expected = [(port, step - LAG * (port == "hint")) for step in range(200) for port in Notebook.inputs]
    assert operator.seen == [entry for entry in expected if entry[1] >= 0]


def test_lockstep_refuses_to_go_on_after_a_loss():
    with pytest.raises(RuntimeError, match="lost steps 0 to 20"):
        notebook(lockstep='{"inputs": ["a"]}')._session.feed(batches("a", Odometry, 20)[1:], None)


@pytest.mark.parametrize("name", ["007", "$HOME", "true", "[a]", '"', "a b", "1e3"])
def test_text_settings_stay_text(name):
    assert notebook(name=pack_setting(name)).settings.name == name


def test_capitals_are_settings_or_else_plain_variables_but_misspellings_are_refused():
    assert notebook(COUNT=3, RUST_LOG="info").settings.count == 3
    for key in ("coutn", "COUNTS"):
        with pytest.raises(wayfix.InputError, match="Did you mean 'count'"):
            notebook(**{key: 3})

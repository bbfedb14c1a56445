import threading

import numpy as np
import pytest

import wayfix
from support.robot import wait_for
from wayfix import Odometry, Scan
from wayfix.runtime import background
from wayfix.runtime.pipeline import Pipeline
from wayfix.runtime.placement import Placement
from wayfix.runtime.stage import LAG


class Relay(wayfix.Operator):
    inputs = {"data": Odometry, "hint": Odometry}
    outputs = {"data": Odometry}

    def setup(self):
        self.seen = []

    def on_data(self, message):
        self.seen.append(("data", message.stamp))
        message.pose[0] += 1
        self.send("data", message)

    def on_hint(self, message):
        self.seen.append(("hint", message.stamp))


def relay(name, recorded=True, **inputs):
    return Relay(Placement(name, {"lockstep": "{}"} if recorded else {}, inputs))


def odometry(stamp):
    return Odometry(stamp, np.zeros(3))


def test_a_step_runs_the_operators_in_the_order_of_the_flow_each_on_its_own_copy():
    pipeline = Pipeline([relay("c", data="b/data"), relay("b", data="s/data"), relay("d", data="s/data")])
    sent = pipeline.step(7, [("s/data", given := odometry(7))])
    assert [(source, message.pose[0]) for source, message in sent] == [("b/data", 1), ("c/data", 2), ("d/data", 1)]
    assert given.pose[0] == 0


def test_a_hint_takes_effect_a_fixed_number_of_steps_later():
    first = relay("a", data="s/data", hint="b/data")
    pipeline = Pipeline([first, relay("b", data="a/data")])
    for stamp in range(LAG + 2):
        pipeline.step(stamp, [("s/data", odometry(stamp))])
    assert first.seen[LAG:] == [("data", LAG), ("hint", 0), ("data", LAG + 1), ("hint", 1)]


def test_many_steps_at_once_give_what_one_at_a_time_does():
    def run(size):
        first = relay("a", data="s/data", hint="b/data")
        pipeline = Pipeline([first, relay("b", data="a/data")])
        steps = [(stamp, [("s/data", odometry(stamp))]) for stamp in range(3 * LAG)]
        sent = [each for k in range(0, len(steps), size) for each in pipeline.run_steps(steps[k : k + size])]
        return first.seen, [[(source, message.stamp) for source, message in each] for each in sent]

    assert run(LAG) == run(7) == run(1)


def test_on_the_robot_the_end_of_a_chain_goes_out_first_and_before_feedback_is_handled():
    first = relay("a", False, data="s/data", hint="b/data")
    pipeline = Pipeline([first, relay("b", False, data="a/data")])
    pipeline.outer_inputs()[0].put(odometry(1))
    lots = pipeline.run_waiting()
    assert [source for source, _ in next(lots)] == ["b/data", "a/data"]
    assert first.seen == [("data", 1)]
    assert not any(lots)
    assert first.seen == [("data", 1), ("hint", 1)]


def test_numbers_arrive_at_the_precision_that_dora_would_carry():
    class Listener(wayfix.Operator):
        inputs = {"scan": Scan}

        def on_scan(self, scan):
            self.scan = scan

    listener = Listener(Placement("n", {"lockstep": "{}"}, {"scan": "s/scan"}))
    Pipeline([listener]).step(0, [("s/scan", Scan(0, np.array([0.1]), 0, 1, 0, 9))])
    assert listener.scan.ranges.dtype == np.float32


class Disk(wayfix.Operator):
    inputs = {"data": Odometry}

    def setup(self):
        self.working = threading.Event()
        self.written = []

    def on_data(self, message):
        self.working.wait()
        if message.stamp < 0:
            raise ValueError("out of cheese")
        self.written.append(message.stamp)


def run_live(pipeline, stamps):
    sent = []
    for stamp in stamps:
        pipeline.outer_inputs()[0].put(odometry(stamp))
        sent += [message.stamp for lot in pipeline.run_waiting() for _, message in lot]
    return sent


def test_a_stalled_sink_delays_nothing_and_its_queue_is_bounded(monkeypatch):
    monkeypatch.setattr(background, "MOST_WAITING", 10)
    disk = Disk(Placement("disk", {}, {"data": "a/data"}))
    pipeline = Pipeline([relay("a", False, data="s/data")], in_background=[disk])
    assert run_live(pipeline, range(50)) == list(range(50))
    assert not disk.written
    disk.working.set()
    pipeline.close()
    assert disk.written[-10:] == list(range(40, 50))
    assert len(disk.written) + disk._health.dropped["data"] == 50


def test_an_error_in_a_sinks_thread_ends_the_node():
    disk = Disk(Placement("disk", {}, {"data": "a/data"}))
    disk.working.set()
    pipeline = Pipeline([relay("a", False, data="s/data")], in_background=[disk])
    with pytest.raises(ValueError, match="cheese"):
        wait_for(lambda: not run_live(pipeline, [-1]), 10)

"""Both arbiters' scripts, driven by messages, on a robot that drives along x at 0.5 m/s."""

import dataclasses
import time
from collections import defaultdict

import numpy as np
import pytest

from support import ROOT
from wayfix import Evidence, Odometry, Status
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.core.reliability import rated
from wayfix.graph.scripts import node_class
from wayfix.runtime.placement import Placement

BOOT = 1000  # s: stamps that have nothing to do with the host's clock


def stamp_of(t):
    return round((BOOT + t) * SECOND)


class Graph:
    def __init__(self, script, mode, ports, start="0,0,0"):
        env = {"start": start} | ({} if mode == "live" else {"lockstep": "{}"})
        placement = Placement("switch", env, dict.fromkeys(ports, "other/out"), frozenset(["pose", "hint", "vote"]))
        self.arbiter, self.mode, self.ports = node_class(ROOT / "operators" / script)(placement), mode, ports
        self.sent, self.leads = defaultdict(list), []

    def tell(self, port, t, off=0.0, y=0.0, sigma=0.05):
        """`off` is the error of the stamp. In mode "recorded" it is the sensor's, and so the step's too."""
        stamp, pose, covariance = stamp_of(t + off), se2.pose(t / 2, y), np.eye(3) * sigma**2
        message = Odometry(stamp, pose)
        if port != "odometry":
            evidence = Evidence.gaussian(pose, np.linalg.inv(covariance))
            message = dataclasses.replace(rated(stamp, pose, covariance, Status.TRACKING, port), evidence=evidence)
        for output, sent in self.arbiter._handle(stamp_of(t) if self.mode == "replay" else stamp, [(port, message)]):
            self.sent[output].append(sent)
            self.leads.append((sent.stamp - stamp_of(t)) / SECOND)

    def drive(self, start, end, off=lambda port, t: 0.0, only=None):
        for tick in range(round(10 * start), round(10 * end)):
            for port in only or self.ports:
                self.tell(port, tick / 10, off(port, tick / 10))

    @property
    def pose(self):
        return self.sent["pose"][-1]

    @property
    def states(self):
        return dict(zip(self.sent["vote"][-1].sensors, self.sent["vote"][-1].states, strict=True))


@pytest.fixture(params=["fusion.py", "switch.py"])
def script(request):
    return request.param


@pytest.fixture(params=["live", "replay", "recorded"])
def mode(request):
    return request.param


@pytest.fixture(params=[("odometry", "good", "fast"), ("good", "fast")], ids=["odometry", "no odometry"])
def graph(script, mode, request):
    return Graph(script, mode, request.param)


def fast(by=3.0, since=0.0):
    return lambda port, t: by * (port == "fast" and t >= since)


def test_a_start_pose_that_gps_has_disproved_does_not_return_with_an_outlier(script):
    graph = Graph(script, "live", ("odometry", "laser", "gps"), start="0,3,0")
    graph.drive(0, 6, only=("odometry", "gps"))
    assert graph.pose.pose[1] == pytest.approx(0, abs=0.1)
    graph.tell("gps", 6, y=-20)
    graph.drive(6.1, 7, only=("odometry", "gps"))
    assert max(pose.pose[1] for pose in graph.sent["pose"][-20:]) < 0.1
    assert graph.pose.pose == pytest.approx([3.45, 0, 0], abs=0.1)


@pytest.mark.parametrize(("by", "since"), [(3, 0), (3, 2), (3600, 2)])
def test_a_clock_that_runs_ahead_is_named_and_dates_nothing(graph, caplog, by, since):
    graph.drive(0, 6, fast(by, since))
    assert max(graph.leads) < 0.01
    assert min(graph.leads) > -0.11
    assert graph.pose.pose == pytest.approx([2.95, 0, 0], abs=0.1)
    assert (graph.pose.status, graph.pose.rejected) == (Status.TRACKING, ("fast",))
    assert graph.states == {"good": "active", "fast": "rejected"}
    assert caplog.text.count("clock of fast runs") == 1
    assert not any(hint.rejected for hint in graph.sent["hint"])  # starting again would not set its clock


def test_a_clock_that_is_set_right_is_believed_again(graph):
    graph.drive(0, 3, fast())
    assert graph.pose.rejected == ("fast",)
    graph.drive(3, 5)
    assert graph.states == {"good": "active", "fast": "active"}


def test_a_clock_that_drifts_ahead_is_caught(graph):
    graph.drive(0, 8, lambda port, t: t / 2 * (port == "fast"))
    assert graph.pose.rejected == ("fast",)
    assert max(graph.leads[-30:]) < 0.01


def test_time_goes_on_when_only_the_fast_clock_is_left(graph):
    graph.drive(0, 2, fast())
    graph.drive(2, 8, fast(), only=["fast"])
    assert graph.leads[-1] == pytest.approx(0, abs=0.11)
    assert (graph.pose.status, graph.pose.rejected) == (Status.DEGRADED, ("fast",))
    assert graph.pose.pose[0] == pytest.approx(3.95, abs=0.1)


def test_the_only_localizer_still_gives_the_place(script, mode):
    graph = Graph(script, mode, ("odometry", "fast"), start="0,1,0")
    graph.drive(0, 3, fast())
    assert max(graph.leads) < 0.01
    assert graph.pose.pose == pytest.approx([1.45, 0, 0], abs=0.06)
    assert (graph.pose.status, graph.pose.rejected) == (Status.DEGRADED, ("fast",))


@pytest.mark.parametrize("by", [0, 3])
def test_jitter_neither_makes_nor_hides_a_fast_clock(graph, caplog, by):
    rng = np.random.default_rng(0)
    graph.drive(0, 20, lambda port, t: fast(by)(port, t) + rng.uniform(-0.9, 0.9))
    assert max(graph.leads[len(graph.leads) // 10 :]) < 1.5
    assert caplog.text.count("The clock of") == caplog.text.count("clock of fast") == bool(by)


@pytest.mark.parametrize("mode", ["live", "recorded"])
@pytest.mark.parametrize("event", ["pause", "set back", "one falls silent", "one is stuck"])
def test_sound_clocks_are_not_named(graph, caplog, event):
    first, *others = graph.ports
    graph.drive(0, 2)
    offs = {"pause": lambda port, t: 30, "set back": lambda port, t: -30}
    off = offs.get(event, lambda port, t: (1.9 - t) * (port == first))
    graph.drive(2, 7, off, only=others if event == "one falls silent" else graph.ports[::-1])
    assert "The clock of" not in caplog.text
    if event != "set back" or "odometry" in graph.ports:
        assert max(graph.leads[-6:]) == pytest.approx(off("fast", 7), abs=0.01)


def test_slow_localizers_without_odometry_keep_their_stamps(script, mode):
    graph = Graph(script, mode, ("a", "b"))
    graph.tell("a", 0)
    for turn in range(1, 8):
        graph.tell("ab"[turn % 2], 3 * turn)
    assert [pose.stamp for pose in graph.sent["pose"][2:]] == [stamp_of(3 * turn) for turn in range(2, 8)]


@pytest.mark.parametrize(("offs", "named"), [({"a": 3}, ("a",)), ({"a": 3, "b": 0}, ("a",)), ({"a": 0, "b": -3}, ())])
def test_without_odometry_the_hosts_clock_tells_fast_from_late(script, monkeypatch, offs, named):
    graph = Graph(script, "live", tuple(offs))
    for tick in range(40):
        monkeypatch.setattr(time, "time_ns", lambda tick=tick: stamp_of(tick / 10))
        graph.drive(tick / 10, (tick + 1) / 10, lambda port, t: offs[port])
    assert graph.pose.rejected == named
    assert max(graph.leads) == pytest.approx(0, abs=0.01)

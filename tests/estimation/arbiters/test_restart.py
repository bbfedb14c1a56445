import threading

import numpy as np

from support import ROOT
from support.robot import wait_for
from wayfix import Odometry, Status
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.core.reliability import rated
from wayfix.runtime.dora.placement import Placement
from wayfix.tools.dataflow.scripts import node_class


def test_a_restarted_arbiter_gives_poses_while_its_kernels_load_and_votes_after(monkeypatch):
    loaded, ticks = threading.Event(), iter(range(10**6))
    monkeypatch.setattr("wayfix.runtime.operators.arbiter.warm_up", lambda: loaded.wait(60))
    wires = dict.fromkeys(["odometry", "a", "b"], "other/out")
    arbiter = node_class(ROOT / "operators" / "fusion.py")(Placement("switch", {}, wires, frozenset(["pose"]), 1))

    def next_pose():
        stamp = next(ticks) * SECOND // 10
        said = [(name, rated(stamp, se2.pose(3, 1), np.eye(3) * 0.05**2, Status.TRACKING, name)) for name in "ab"]
        sent = dict(arbiter._handle(stamp, [("odometry", Odometry(stamp, se2.pose())), *said]))
        arbiter.tick()
        assert np.allclose(sent["pose"].pose, (3, 1, 0), atol=0.05)
        return sent["pose"]

    assert {next_pose().source for _ in range(10)} == {"a"}
    loaded.set()
    wait_for(lambda: next_pose().source == "fusion")

"""The gate's script with a camera that sees nothing, driven by messages."""

import numpy as np
import pytest

from support import ROOT
from wayfix import Odometry, VisualMotion
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.graph.scripts import node_class
from wayfix.runtime.placement import Placement

TIMES = np.arange(3101) / 1000


def driven(speeds):
    return np.concatenate([[0], np.cumsum(speeds[1:] + speeds[:-1]) / 2000])


def errors(rate, speeds, spin=0.0):
    """Of the distance that the gate gives at each frame."""
    wires = dict.fromkeys(["wheels", "vision"], "other/out")
    placement = Placement("odometry_gate", {"lockstep": "{}"}, wires, frozenset(["odometry"]))
    gate, since, found = node_class(ROOT / "operators" / "odometry_gate.py")(placement), 0, []
    for t in np.arange(0, 3.101, 1 / rate):
        stamp, nothing = round(t * SECOND), (np.zeros(6), np.eye(6), se2.pose(), 0, 0, 0.0, np.empty((0, 2)))
        wheels = Odometry(stamp, se2.pose(np.interp(t, TIMES, driven(speeds + spin))))
        sent = dict(gate._handle(stamp, [("wheels", wheels), ("vision", VisualMotion(stamp, since, *nothing))]))
        found.append(sent["odometry"].pose[0] - np.interp(t, TIMES, driven(speeds)))
        since = stamp
    return np.abs(found)


def start(acceleration, top):
    return np.clip(acceleration * (TIMES - 1), 0, top)


@pytest.mark.parametrize("rate", [7.5, 10, 15, 30])
def test_a_brisk_start_is_not_taken_for_spin(rate):
    assert errors(rate, start(2.5, 1.5)).max() < 0.001


@pytest.mark.parametrize("rate", [10, 15, 30])
@pytest.mark.parametrize(("acceleration", "top", "lag"), [(4, 2.0, 0.2), (8, 0.5, 0.4)])
def test_a_start_that_looked_like_spin_loses_no_distance(rate, acceleration, top, lag):
    found = errors(rate, start(acceleration, top))
    assert found.max() < lag
    assert found[-1] < 0.001


@pytest.mark.parametrize("rate", [10, 15, 30])
def test_spin_is_still_left_out(rate):
    assert errors(rate, np.minimum(TIMES, 0.5), 0.4 * ((TIMES > 2) & (TIMES < 2.5))).max() < 0.02

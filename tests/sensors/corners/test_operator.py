"""The script of `corner_refinement`, driven by messages along a corridor at 0.5 m/s."""

import numpy as np
import pytest

from support import ROOT
from wayfix import Edges, Odometry, Status
from wayfix.core import se2
from wayfix.core.causes import Cause
from wayfix.core.messages import SECOND
from wayfix.estimation.fusion.hypothesis import BIASES
from wayfix.estimation.odometry.choice import BOTH_AGREE, NO_MOTION_FOUND
from wayfix.graph.scripts import node_class
from wayfix.runtime.placement import Placement

START = 12.2  # m along the corridor
TICK = SECOND // 10
STEP = 0.05  # m in a tick
BEND = np.array([(15.6, 2.4), (15.9, 0.35), (15.9, 0.0)])


def started(**settings):
    env = {
        "lockstep": "{}",
        "map": str(ROOT / "maps" / "corridor-loop"),
        "start": f"{START},1.2,0",
        "start_sigma": "0.02,0.02,0.01",
    }
    wires = dict.fromkeys(["odometry", "edges"], "other/out")
    placement = Placement("corner_refinement", env | settings, wires, frozenset(["estimate"]))
    return node_class(ROOT / "operators" / "corner_refinement.py")(placement)


def odometry(tick, distance=None, **fields):
    return "odometry", Odometry(tick * TICK, se2.pose(tick * STEP if distance is None else distance), **fields)


def edges(tick, places=BEND[:0]):
    points = places - (START + tick * STEP, 1.2)
    return "edges", Edges(tick * TICK, np.zeros(2), points, np.tile(np.eye(2) * 0.03**2, (len(points), 1, 1)))


def last_estimate(operator, messages):
    sent = [each for port, message in messages for each in operator._handle(message.stamp, [(port, message)])]
    return [message for port, message in sent if port == "estimate"][-1]


def test_the_first_step_is_taken_from_odometry():
    estimate = last_estimate(started(), map(odometry, range(3)))
    assert estimate.pose[0] == pytest.approx(START + 2 * STEP)
    assert estimate.status is Status.TRACKING


def test_a_scale_that_is_learned_from_the_wheels_hardly_stretches_a_cameras_steps():
    operator = started()
    for tick in range(41):
        operator._handle(tick * TICK, [odometry(tick, 1.04 * tick * STEP), edges(tick, BEND)])
    before = operator.filter.pose[0]
    scale = operator.filter.beliefs[0].state[BIASES][0]
    assert scale < -0.01
    estimate = last_estimate(operator, [odometry(42, 1.04 * 40 * STEP + 1, source="vision")])
    assert abs(estimate.pose[0] - before - 1) < abs(scale) / 2


def test_the_noise_settings_apply_to_the_wheels():
    usual = last_estimate(started(), map(odometry, range(21)))
    noisy = last_estimate(started(distance_noise="0.5"), map(odometry, range(21)))
    assert noisy.covariance[0, 0] - usual.covariance[0, 0] == pytest.approx(0.5**2 - 0.05**2, rel=0.01)
    assert noisy.cause == Cause.UNCONFIRMED


@pytest.mark.parametrize(("choice", "status"), [(BOTH_AGREE, Status.TRACKING), (NO_MOTION_FOUND, Status.DEGRADED)])
def test_a_blind_cameras_steps_have_the_covariance_that_it_states(choice, status):
    drifts = [np.diag([0.01, 0.01, 0]).ravel() * tick for tick in range(21)]
    messages = [odometry(i, source=choice.source, reason=choice.reason, drift=drift) for i, drift in enumerate(drifts)]
    assert last_estimate(started(), messages).status is status


def test_it_coasts_while_odometry_is_silent():
    estimate = last_estimate(started(), [*map(odometry, range(11)), *map(edges, range(11, 27))])
    assert estimate.stamp == 26 * TICK
    assert estimate.pose[0] == pytest.approx(START + 26 * STEP, abs=0.2)
    assert (estimate.status, estimate.cause) == (Status.DEGRADED, Cause.NO_ODOMETRY)


@pytest.mark.parametrize("counted_on", [True, False])
def test_after_a_silence_the_total_is_used_only_if_it_has_counted_on(counted_on):
    operator = started()
    total = 41 * STEP if counted_on else 11 * STEP
    last_estimate(operator, [*map(odometry, range(11)), *map(edges, range(11, 41)), odometry(41, total)])
    sharp = [each.pose[0] for each in operator.filter.beliefs if each.pose_covariance[0, 0] < 0.2**2]
    assert sharp == pytest.approx([START + total] if counted_on else [])

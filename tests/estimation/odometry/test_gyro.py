import dataclasses
import math

import numpy as np
import pytest

from benchmarks.support.slipping import heading_drift, slipping_drive
from support import ROOT, real_data
from support.command import rows, wayfix
from wayfix import Imu, Odometry, VisualMotion
from wayfix.core import se2
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND
from wayfix.estimation.odometry.gyro import Gyro
from wayfix.graph.scripts import node_class
from wayfix.io.recordings.formats import open_recording
from wayfix.runtime.placement import Placement


@pytest.mark.parametrize("seed", range(3))
def test_drift_is_under_a_fifth_of_the_wheels(seed):
    wheels, steered = heading_drift(slipping_drive(seed, 60))
    assert steered < wheels / 5


@pytest.mark.parametrize("factor", [-1, 0, 57.3])
def test_a_gyro_that_is_upside_down_dead_or_in_degrees_is_left_out(caplog, factor):
    drive = ((Imu(m.stamp, factor * m.turn_rate) if isinstance(m, Imu) else m, t) for m, t in slipping_drive(0, 60))
    wheels, steered = heading_drift(drive)
    assert "does not turn as the wheels do" in caplog.text
    assert steered < wheels + 0.5


@pytest.mark.parametrize(("bias", "limit"), [(0.0, 2.3), (0.02, 5.5)], ids=["as recorded", "with a bare chip's bias"])
def test_it_helps_a_real_skid_steered_robot_that_starts_in_motion(bias, limit):
    """By the wheels alone, the median is 5.5 m."""
    folder, gyro, way = real_data("drives/husky-gps"), Gyro(), []
    for _, message in open_recording(folder / "drive.bag").messages():
        if isinstance(message, Imu):
            gyro.add_imu(Imu(message.stamp, message.turn_rate + bias))
        elif isinstance(message, Odometry):
            way.append((message.stamp / SECOND, *gyro.add_wheels(message).pose[:2]))
    way, fixes = np.array(way), read_tum(folder / "reference.tum")
    ours = np.interp(fixes[:, 0], way[:, 0], way[:, 1] + 1j * way[:, 2])
    theirs = fixes[:, 1] + 1j * fixes[:, 2]
    ours, theirs = ours - ours.mean(), theirs - theirs.mean()
    assert np.median(np.abs(ours * np.exp(1j * np.angle(np.vdot(ours, theirs))) - theirs)) < limit


def test_a_gyro_on_another_clock_changes_nothing():
    drive = (
        (dataclasses.replace(m, stamp=m.stamp + 99 * SECOND * isinstance(m, Imu)), t) for m, t in slipping_drive(0, 20)
    )
    wheels, steered = heading_drift(drive)
    assert steered == pytest.approx(wheels)


def parked(gyro, first, last, rate):
    for stamp in range(first * SECOND, last * SECOND, SECOND // 20):
        gyro.add_imu(Imu(stamp, rate))
        total = gyro.add_wheels(Odometry(stamp, se2.pose(1, 2, 0)))
    return total.pose[2]


def test_at_rest_it_stands_still_notices_being_turned_and_learns_a_new_bias():
    gyro = Gyro()
    assert parked(gyro, 0, 5, 0.03) == 0
    assert parked(gyro, 5, 7, 0.53) == pytest.approx(1, abs=0.03)
    assert gyro.bias.rate == pytest.approx(0.03, abs=0.001)
    parked(gyro, 7, 30, -0.02)
    assert gyro.bias.rate == pytest.approx(-0.02, abs=0.001)


def gate(*ports):
    placement = Placement("odometry_gate", {"lockstep": "{}"}, dict.fromkeys(ports, "a/b"), frozenset(["odometry"]))
    return node_class(ROOT / "operators" / "odometry_gate.py")(placement)


def test_it_carries_the_heading_while_the_wheels_are_away_and_nothing_jumps_on_their_return():
    operator, totals = gate("imu", "wheels"), []
    for i in range(400):
        stamp, heading = i * SECOND // 20, 0.25 * max(i / 20 - 2, 0)
        wheels = [("wheels", Odometry(stamp, se2.pose(0, 0, se2.wrap(heading))))] * (not 100 < i < 300)
        totals += [m for _, m in operator._handle(stamp, [("imu", Imu(stamp, 0.02 + 0.25 * (i > 40))), *wheels])]
    assert {total.source for total in totals} == {"wheels", "gyro"}
    assert max(abs(se2.wrap(t.pose[2] - 0.25 * max(t.stamp / SECOND - 2, 0))) for t in totals) < 0.03


def test_it_carries_the_heading_of_a_blind_camera():
    operator = gate("imu", "vision")
    for i in range(81):
        stamp, nothing = i * SECOND // 20, (np.zeros(6), np.eye(6), se2.pose(), 0, 0, 0.0, np.empty((0, 2)))
        frame = [("vision", VisualMotion(stamp, stamp - SECOND // 10, *nothing))] * (i % 2 == 0)
        sent = operator._handle(stamp, [("imu", Imu(stamp, 0.5 * (i > 20))), *frame])
    assert (sent[0][1].source, sent[0][1].pose[2]) == ("gyro", pytest.approx(1.5, abs=0.02))


def test_through_a_replay_of_tables_and_of_its_recording(tmp_path):
    drive, lines = list(slipping_drive(3, 30)), {Imu: ["t,gyro"], Odometry: ["t,x,y,yaw"]}
    for message, _ in drive:
        values = [message.turn_rate] if isinstance(message, Imu) else message.pose
        lines[type(message)].append(",".join(f"{value:.6f}" for value in (message.stamp / SECOND, *values)))
    for name, kind in ("imu.csv", Imu), ("odometry.csv", Odometry):
        (tmp_path / name).write_text("\n".join(lines[kind]) + "\n")
    wayfix("replay", tmp_path, "--record", "--out", tmp_path / "first")
    wayfix("replay", tmp_path / "first" / "recording.mcap", "--out", tmp_path / "again")
    counted, truth = next((m.pose[2], t) for m, t in reversed(drive) if isinstance(m, Odometry))
    found = float(rows(tmp_path / "first")[-1]["yaw"])
    assert abs(math.remainder(found - truth, math.tau)) < abs(math.remainder(counted - truth, math.tau)) / 5
    assert rows(tmp_path / "first") == rows(tmp_path / "again")

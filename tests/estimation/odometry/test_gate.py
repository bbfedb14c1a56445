from itertools import accumulate

import numpy as np
import pytest

from wayfix import Odometry, VisualMotion
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.estimation.odometry.gate import Gate, GateSettings

STEP, TICK = 0.04, SECOND // 15


class Drive:
    def __init__(self, **settings):
        self.gate, self.stamp, self.since = Gate(GateSettings(**settings)), 0, 0
        self.wheels, self.vision, self.totals = se2.pose(3, 4), se2.pose(), []

    def go(self, count, wheels=(STEP,), vision=(STEP,), inliers=150, spread=4.0):
        for _ in range(count):
            self.stamp += TICK
            if wheels:
                self.wheels = se2.compose(self.wheels, se2.pose(*wheels))
                total = self.gate.add_wheels(Odometry(self.stamp, self.wheels), self.stamp / SECOND)
            if vision:
                self.vision = se2.compose(self.vision, se2.pose(*vision))
                evidence = np.zeros(6), np.eye(6) * 1e-8, self.vision, 160, inliers, spread, np.empty((0, 2))
                total = self.gate.add_vision(VisualMotion(self.stamp, self.since, *evidence), self.stamp / SECOND)
                self.since = self.stamp
            self.totals.append(total)
        return total.source, total.reason

    def steps(self):
        return np.hypot(*np.diff([total.pose[:2] for total in self.totals], axis=0).T)


@pytest.mark.parametrize(
    ("trouble", "choice"),
    [
        ({}, ("vision", "both agree")),
        ({"vision": (0.0,), "inliers": 5}, ("wheels", "few inliers")),
        ({"vision": (0.0, 0.07), "spread": 0.4}, ("wheels", "the inliers lie on one small thing")),
        ({"vision": (0.01, 0.05), "spread": 1.5}, ("wheels", "vision disagrees with the wheels")),
        ({"wheels": (0.07, 0, 0.02)}, ("vision", "the wheels slip")),
        ({"wheels": (0.07,), "inliers": 0}, ("wheels", "the wheels spin unseen: the last pace is kept")),
    ],
)
def test_the_choice_and_its_reason(trouble, choice):
    drive = Drive()
    drive.go(10)
    assert drive.go(6, **trouble) == choice
    drive.go(5)
    assert drive.steps() == pytest.approx(STEP, abs=1e-3)


@pytest.mark.parametrize(("scatter", "reason"), [(0.0005, "vision disagrees with the wheels"), (0.008, "both agree")])
def test_the_limits_follow_the_noise_that_the_wheels_have(scatter, reason):
    drive, rng = Drive(), np.random.default_rng(0)
    for _ in range(150):
        drive.go(1, wheels=(STEP, 0, rng.normal(0, scatter)))
    assert drive.go(1, vision=(STEP, 0, 0.012), inliers=60)[1] == reason


def test_frames_that_come_in_a_burst_are_all_used_and_no_stamp_steps_back():
    gate, step, totals = Gate(GateSettings()), se2.pose(STEP, 0, 0.05), []
    poses = list(accumulate([step] * 30, se2.compose, initial=se2.pose()))
    counted = list(accumulate([step * 1.03] * 30, se2.compose, initial=se2.pose()))
    for k, wheels in enumerate(counted):
        totals.append(gate.add_wheels(Odometry(k * TICK, wheels), k / 15))
        for late in range(max(k - 9, 0), k + 1) if k % 10 == 0 else ():
            evidence = np.zeros(6), np.eye(6) * 1e-8, poses[late], 160, 150, 4.0, np.empty((0, 2))
            totals.append(gate.add_vision(VisualMotion(late * TICK, max(late - 1, 0) * TICK, *evidence), k / 15))
    assert totals[-1].pose == pytest.approx(poses[-1], abs=0.005)
    assert [total.stamp for total in totals] == sorted(total.stamp for total in totals)


def test_the_papers_gate_follows_a_person_who_fills_the_view():
    drive = Drive(method="paper")
    drive.go(5)
    assert drive.go(1, vision=(0.0, 0.07), spread=0.4)[0] == "vision"


def test_the_wheels_take_over_from_a_hung_camera_and_nothing_jumps_on_its_return():
    drive = Drive()
    drive.go(10)
    assert drive.go(7, vision=None) == ("wheels", "the camera is silent")  # 0.47 s
    drive.vision = se2.compose(drive.vision, se2.pose(7 * STEP))
    assert drive.go(3) == ("vision", "both agree")
    assert drive.steps() == pytest.approx(STEP, abs=1e-3)


@pytest.mark.parametrize(("absent", "source"), [("vision", "wheels"), ("wheels", "vision")])
def test_either_input_works_alone(absent, source):
    drive = Drive()
    assert drive.go(10, **{absent: None})[0] == source
    assert drive.steps() == pytest.approx(STEP)


@pytest.mark.parametrize("scale", [0.5, 4.3])
def test_a_wrong_baseline_is_named(caplog, scale):
    assert Drive().go(100, vision=(STEP * scale,)) == ("wheels", "the camera's scale is off")
    assert "baseline in the camera's calibration" in caplog.text

import numpy as np
import pytest

from support.command import wayfix
from wayfix import Estimate, Odometry, Status
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.estimation.smoother import Smoother, SmootherSettings

SPEED = 0.5
STEP = SECOND // 50


def outputs(error_at, status_at=lambda _: Status.TRACKING, seconds=4):
    """Drive along x with wheels and poses at 10 Hz, and return the outputs at 50 Hz. Each pose is off along y."""
    smoother = Smoother(SmootherSettings())
    found = []
    for stamp in range(0, seconds * SECOND, STEP):
        now = stamp / SECOND
        if stamp % (5 * STEP) == 0:
            smoother.add_wheels(Odometry(stamp, se2.pose(SPEED * now)))
            pose = se2.pose(SPEED * now, error_at(now))
            smoother.add_estimate(Estimate(stamp, pose, 1e-4 * np.eye(3), 0.9, status_at(now), "dlm"))
        found.append(smoother.at(stamp))
    return found


def test_it_is_predicted_to_the_present_with_its_velocity():
    for each in outputs(lambda _: 0.0)[10:]:
        assert each.pose == pytest.approx([SPEED * each.stamp / SECOND, 0, 0], abs=1e-6)
        assert each.velocity == pytest.approx([SPEED, 0, 0])


def test_a_correction_is_spread_under_the_limit():
    found = outputs(lambda now: 0.2 * (now >= 1))
    ys = np.array([each.pose[1] for each in found])
    assert np.diff(ys).max() == pytest.approx(0.2 / 50)
    assert (ys[-1], found[-1].jumps) == (pytest.approx(0.2), 0)


def test_a_relocalization_is_one_jump_however_many_places_were_tried():
    found = outputs(
        lambda now: 0 if now < 1 else 9 if now >= 2 else round(5 * now),
        lambda now: Status.DEGRADED if 1 <= now < 2 else Status.TRACKING,
    )
    assert [each.stamp for each in found if each.jumped] == [2 * SECOND]
    assert {round(each.pose[1], 6) for each in found} == {0, 9}
    assert (found[75].status, found[-1].status, found[-1].jumps) == (Status.LOST, Status.TRACKING, 1)


def test_there_is_none_until_the_robot_has_been_found():
    assert outputs(lambda _: 0.0, lambda _: Status.INITIALIZING, seconds=1) == [None] * 50


def test_a_replay_writes_it_at_its_rate_and_leaves_the_poses_as_they_were(room, tmp_path):
    wayfix(*room.replay, "--out", tmp_path / "plain")
    wayfix(*room.replay, "--smooth", "--set", "smoother.rate=100", "--out", tmp_path / "smooth")
    stamps = np.loadtxt(tmp_path / "smooth" / "smooth.csv", delimiter=",", skiprows=1, usecols=0)
    assert np.diff(stamps) == pytest.approx(0.01, abs=1e-5)
    assert (tmp_path / "smooth" / "poses.csv").read_text() == (tmp_path / "plain" / "poses.csv").read_text()
    assert not (tmp_path / "plain" / "smooth.csv").exists()

import math

import numpy as np
import pytest

from support.worlds import ROOM, drive, error, line
from wayfix.core import se2
from wayfix.core.messages import Status
from wayfix.sensors.laser.dlm import Dlm, DlmSettings
from wayfix.sensors.laser.mcl import Mcl, MclSettings
from wayfix.site.grid import Grid

GRID, START_COVARIANCE = ROOM.grid(0.05, (1, 1)), np.diag([0.2, 0.2, 0.1]) ** 2


@pytest.fixture(params=[(Dlm, DlmSettings), (Mcl, MclSettings)], ids=["dlm", "mcl"])
def make(request):
    kind, settings = request.param
    return lambda grid=GRID, **values: kind(grid, settings(**values), np.random.default_rng(0))


def test_tracks_a_circle_through_180_degrees_on_biased_odometry(make):
    localizer, truths = make(), line((4, 1, 0), (0.04, 0, 0.035), 200)
    localizer.start_at(truths[0], START_COVARIANCE)
    estimates = drive(localizer, ROOM, truths, line((0, 0, 0), (0.042, 0, 0.037), 200))
    assert max(map(error, estimates[10:], truths[10:])) < 0.05
    assert max(abs(se2.wrap(e.pose[2] - t[2])) for e, t in zip(estimates[10:], truths[10:], strict=True)) < 0.02
    assert {estimate.status for estimate in estimates[10:]} == {Status.TRACKING}


def test_an_omnidirectional_base_moves_sideways(make):
    localizer, truths = make(drive="omnidirectional"), line((4, 1, 0), (0, 0.03, 0), 80)
    localizer.start_at(truths[0], START_COVARIANCE)
    assert error(drive(localizer, ROOM, truths, line((0, 0, 0), (0, 0.034, 0), 80))[-1], truths[-1]) < 0.05


def test_a_turned_map(make):
    frame = se2.pose(3, -7, math.pi / 3)
    localizer, truths = make(Grid(GRID.cells, 0.05, se2.compose(frame, GRID.origin))), line((4, 2, 0), (0.03, 0, 0), 30)
    localizer.start_at(se2.compose(frame, truths[0]), START_COVARIANCE)
    assert error(drive(localizer, ROOM, truths)[-1], se2.compose(frame, truths[-1])) < 0.04


def test_standing_still_and_started_off(make):
    localizer, truths = make(), [se2.pose(4, 2, 0.3)] * 200
    localizer.start_at(truths[0] + [0.14, -0.14, 0], START_COVARIANCE)
    estimates = drive(localizer, ROOM, truths)
    assert error(estimates[-1], truths[0]) < 0.03
    assert np.trace(estimates[-1].covariance) == pytest.approx(np.trace(estimates[50].covariance), rel=0.05)


def test_finds_itself_with_no_start(make):
    truths = line((4, 1, 0), (0.04, 0, 0.035), 400)
    estimates = drive(make(), ROOM, truths)
    assert all(error(e, t) < 0.5 for e, t in zip(estimates, truths, strict=True) if e.status is Status.TRACKING)
    assert error(estimates[-1], truths[-1]) < 0.05
    assert estimates[-1].status is Status.TRACKING

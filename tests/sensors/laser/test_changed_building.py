"""`dlm` where the building is not as its map has it."""

import dataclasses

import numpy as np
import pytest

from support.worlds import ROOM, box, drive, error, line, look
from wayfix import Status
from wayfix.core import se2
from wayfix.core.causes import Cause
from wayfix.core.messages import SECOND
from wayfix.sensors.laser.dlm import Dlm, DlmSettings
from wayfix.simulation.floor import Floor
from wayfix.site.grid import UNKNOWN

FIXTURES = [box(0, 0, 10, 6), box(2, 4.5, 3.5, 6), box(5.5, 4, 6, 4.5), box(9.3, 3, 10, 5)]
CIRCLE = line((4, 1, 0), (0.04, 0, 0.035), 300)


def dlm(grid, start):
    localizer = Dlm(grid, DlmSettings(), np.random.default_rng(0))
    localizer.start_at(start, np.diag([0.1, 0.1, 0.03]) ** 2)
    return localizer


def lie_at(points, x0, y0, x1, y1):
    return len(points) > 2 and np.all((points > (x0 - 0.3, y0 - 0.3)) & (points < (x1 + 0.3, y1 + 0.3)))


def test_moved_furniture_is_tracked_through_and_found():
    localizer = dlm(ROOM.grid(0.05, (1, 1)), CIRCLE[0])
    estimates = drive(localizer, Floor([*FIXTURES, box(1, 1, 2, 3)]), CIRCLE)
    assert max(map(error, estimates[5:], CIRCLE[5:])) < 0.05
    assert {estimate.status for estimate in estimates[20:]} == {Status.TRACKING}
    found = localizer.changes.found()
    assert lie_at(found["new"][found["new"][:, 0] < 6], 1, 1, 2, 3) and lie_at(found["gone"], 7, 0, 8, 1)


def test_glass_is_no_alarm_and_is_found():
    rng, panes = np.random.default_rng(0), [(0, 3.8), (10, 3.8)]
    glazed = Floor([*FIXTURES, box(7, 0, 8, 1), panes])
    localizer = dlm(glazed.grid(0.05, (1, 1)), CIRCLE[0])
    for i, truth in enumerate(CIRCLE):
        stopped, passed = (look(floor, truth, i * SECOND // 10) for floor in (glazed, ROOM))
        ends = np.where(rng.random((360, 1)) < 0.8, passed.ends, stopped.ends)
        estimate = localizer.step(truth, dataclasses.replace(passed, ends=ends))
        assert error(estimate, truth) < 0.06 and estimate.status is not Status.LOST
    assert estimate.status is Status.TRACKING
    assert lie_at(localizer.changes.found()["see-through"], 0, 3.8, 10, 3.8)


def test_off_the_map_it_grows_unsure_and_rejoins():
    hall = Floor([box(0, 0, 40, 5), *(box(x, 0, x + 0.5 + x % 2, 0.7) for x in (2, 5, 10, 13, 18, 21, 26, 31, 34))])
    grid = hall.grid(0.05, (1, 2))
    grid.cells[:, 200:600] = UNKNOWN
    truths = line((2, 2.5, 0), (0.06, 0, 0), 600)
    estimates = drive(dlm(grid, truths[0]), hall, truths, line((0, 0, 0), (0.062, 0, 3e-4), 600), reach=4)
    assert max(map(error, estimates[5:], truths[5:])) < 0.5
    assert (estimates[380].status, estimates[380].cause) == (Status.DEGRADED, Cause.OFF_THE_MAP)
    assert np.trace(estimates[380].covariance) > 1.3 * np.trace(estimates[280].covariance)
    assert estimates[-1].status is Status.TRACKING and error(estimates[-1], truths[-1]) < 0.04


@pytest.mark.parametrize("off", [(2, 0, 0), (0, 2, 0), (1.4, 1.4, 0.5)])
def test_a_start_2_m_off_is_found_out(off):
    estimates = drive(dlm(ROOM.grid(0.05, (1, 1)), CIRCLE[0] + off), ROOM, CIRCLE[:40])
    assert error(estimates[-1], CIRCLE[39]) < 0.05


def test_a_start_in_the_wrong_aisle_is_found_out_at_its_end():
    aisles = Floor([box(0, 0, 30, 10), *(box(3, y, 27, y + 1) for y in (2, 5, 8)), box(28.5, 7, 30, 8)])
    truths = line((12, 4, 0), (0.05, 0, 0), 320) + line((28, 4, 0), (0, 0, 0.05), 60)
    estimates = drive(dlm(aisles.grid(0.05, (1, 1)), se2.pose(12, 7, 0)), aisles, truths, reach=5.5)
    assert error(estimates[-1], truths[-1]) < 0.05

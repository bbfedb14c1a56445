"""Beams that meet the floor, when the laser is tilted."""

import math
from dataclasses import replace

import numpy as np
import pytest

from support.worlds import CORRIDOR, ROOM, line, look
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.sensors.laser.floor import DISTANCE, bounding_lines
from wayfix.sensors.laser.odometry import LaserOdometry, LaserOdometrySettings


def tilted(beams, distance, direction=0.0):
    """The same scan by a laser whose plane meets the floor so far off, in this direction."""
    ahead = beams.ends @ [math.cos(direction), math.sin(direction)]
    return replace(beams, ends=beams.ends * (distance / np.maximum(ahead, distance))[:, None])


@pytest.mark.parametrize("order", [1, -1], ids=["upright", "upside down"])
def test_the_bounding_lines_of_a_corridor_are_its_walls_and_the_floor(order):
    beams = tilted(look(CORRIDOR, se2.pose(0, 0.8, 0), rng=np.random.default_rng(0), sweep=2.0), 2.5)
    lines = bounding_lines(beams.origin, beams.ends[::order].copy(), 0.06)
    assert set(lines[:, DISTANCE].round(1).tolist()) == {0.8, 1.2, 2.5}


@pytest.mark.parametrize("direction", [0.0, 0.5, math.pi])
def test_a_floor_line_that_comes_and_goes_does_not_drag_the_pose(direction):
    odometry = LaserOdometry(LaserOdometrySettings())
    rng = np.random.default_rng(0)
    truths = line((0, 1, 0), (0.05, 0, 0), 300)
    for i, truth in enumerate(truths):
        beams = look(CORRIDOR, truth, i * SECOND // 10, reach=8, rng=rng)
        odometry.step(truth, tilted(beams, 2.5 + math.sin(i / 18), direction) if i > 20 else beams)
    assert abs(odometry.pose[0] - truths[-1][0]) < 0.2


def test_a_wall_that_the_floor_line_ran_into_is_used_again():
    odometry = LaserOdometry(LaserOdometrySettings())
    counts = []
    for i, truth in enumerate(line((7, 2, math.pi), (0.04, 0, 0), 150)):
        beams = tilted(look(ROOM, truth, i * SECOND // 10), 5.5 if i > 10 else 30)
        counts.append(len(odometry.step(truth, beams).ends))
    assert counts[5] == counts[-1] == 360
    assert counts[20] < 350

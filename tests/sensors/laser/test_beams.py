import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wayfix.core.messages import Scan
from wayfix.core.robot import Mount
from wayfix.sensors.laser.beams import spaced, to_beams

STILL = np.zeros(3)


def scan(ranges, angle_min=0.0, increment=math.pi / 2, **more):
    return Scan(0, np.array(ranges, np.float32), angle_min, increment, 0.1, 10.0, **more)


def test_invalid_ranges_are_neither_wall_nor_person():
    beams = to_beams(scan([np.nan, np.inf, -np.inf, 0, 0.05, 11, -1, 2]), Mount(), STILL)
    assert_allclose(beams.ends, [[0, -2]], atol=1e-9)


@pytest.mark.parametrize("ranges", [[], [0, 0]])
def test_an_empty_scan_is_warned_of(caplog, ranges):
    assert to_beams(scan(ranges), Mount(), STILL).ends.shape == (0, 2)
    assert "no valid range" in caplog.text


@pytest.mark.parametrize(
    ("mount", "increment", "ends"),
    [
        (Mount(x=0.5), math.pi / 2, [[1.5, 0], [0.5, 2]]),
        (Mount(), -math.pi / 2, [[1, 0], [0, -2]]),
        (Mount(roll=math.pi), math.pi / 2, [[1, 0], [0, -2]]),
        (Mount(pitch=math.pi), math.pi / 2, [[-1, 0], [0, 2]]),
        (Mount(yaw=math.pi, y=1), math.pi / 2, [[-1, 1], [0, -1]]),
    ],
)
def test_mounts(mount, increment, ends):
    assert_allclose(to_beams(scan([1, 2], increment=increment), mount, STILL).ends, ends, atol=1e-9)


def test_deskewing_undoes_the_motion_during_the_sweep():
    sweep = scan([1, 1], time_increment=0.1)
    assert_allclose(to_beams(sweep, Mount(), np.array([2.0, 0, 0])).ends, [[1, 0], [0.2, 1]], atol=1e-9)
    turned = to_beams(sweep, Mount(), np.array([0, 0, 1.0])).ends[1]
    assert_allclose(turned, [-math.sin(0.1), math.cos(0.1)])


def test_spacing():
    ends = np.column_stack([np.arange(100) / 100, np.zeros(100)])
    assert spaced(ends, 0.245, 99).tolist() == [0, 25, 50, 75]
    assert spaced(ends, 0.0, 2).tolist() == [25, 75]

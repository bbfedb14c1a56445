"""What the older localizers say for fusion is what their sensor alone says."""

import math

import numpy as np
from numpy.testing import assert_allclose

from support.worlds import CORRIDOR, ROOM, drive, line
from wayfix import BeaconReading, Sightings
from wayfix.core import se2
from wayfix.estimation.fusion.likelihood import likeliest
from wayfix.sensors.landmarks.mcl import LandmarkMcl, LandmarkSettings
from wayfix.sensors.landmarks.readings import Register
from wayfix.sensors.laser.dlm import Dlm, DlmSettings
from wayfix.site.points import Point

TIGHT = np.eye(3) * 1e-4


def test_the_laser_says_where_it_is_whatever_its_filter_believes():
    dlm = Dlm(ROOM.grid(0.05, (1, 1)), DlmSettings(), np.random.default_rng(0))
    dlm.start_at(se2.pose(4.04, 2, 0), np.eye(3) * 1e-6)
    (estimate,) = drive(dlm, ROOM, [se2.pose(4, 2, 0)])
    assert estimate.pose[0] > 4.03
    assert_allclose(likeliest(estimate.evidence, se2.pose(4, 2, 0), TIGHT).offset, 0, atol=0.015)


def test_the_laser_says_nothing_along_a_bare_corridor():
    dlm = Dlm(CORRIDOR.grid(0.05, (1, 1)), DlmSettings(), np.random.default_rng(0))
    dlm.start_at(se2.pose(20, 1, 0), TIGHT)
    estimate = drive(dlm, CORRIDOR, line((20, 1, 0), (0.05, 0, 0), 10), reach=5)[-1]
    information = likeliest(estimate.evidence, estimate.pose, TIGHT).information
    assert information[0, 0] < 1 < 500 < information[1, 1]


def test_a_range_is_a_ring_and_sightings_a_gaussian():
    points = {"a": Point(3, 4), "b": Point(3, -1)}
    mcl = LandmarkMcl(Register("", points), Register("", points), LandmarkSettings(), np.random.default_rng(0))
    mcl.start_at(se2.pose(0.1, 0, 0), TIGHT)
    mcl.take(BeaconReading(0, "a", 5.0))
    assert_allclose(mcl.estimate(0).evidence.components[0, [1, 2, 4]], (3, 4, 5), atol=0.03)
    assert mcl.estimate(0).evidence is None
    mcl.take(Sightings(0, ("a", "b"), np.array([5, math.hypot(3, 1)]), np.arctan2([4, -1], [3, 3])))
    assert_allclose(likeliest(mcl.estimate(0).evidence, se2.pose(), TIGHT).offset, 0, atol=0.05)

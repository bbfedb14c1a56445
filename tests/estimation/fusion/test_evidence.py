"""What the older localizers say for fusion is what their sensor can vouch for."""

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


def test_the_laser_says_where_it_is_and_no_more_surely_than_its_estimate():
    dlm = Dlm(ROOM.grid(0.05, (1, 1)), DlmSettings(), np.random.default_rng(0))
    dlm.start_at(se2.pose(4.04, 2, 0), np.eye(3) * 1e-3)
    estimate = drive(dlm, ROOM, line((4, 2, 0), (0.05, 0, 0), 11))[-1]
    fit = likeliest(estimate.evidence, se2.pose(4.5, 2, 0), TIGHT)
    assert_allclose(fit.offset, 0, atol=0.015)
    assert 0.5 < np.linalg.eigvals(fit.information @ estimate.covariance).real.min() < 1


def test_the_laser_says_nothing_along_a_bare_corridor():
    dlm = Dlm(CORRIDOR.grid(0.05, (1, 1)), DlmSettings(), np.random.default_rng(0))
    dlm.start_at(se2.pose(20, 1, 0), TIGHT)
    estimates = drive(dlm, CORRIDOR, line((20, 1, 0), (0.05, 0, 0), 10), reach=5)
    estimate = [each for each in estimates if each.evidence][-1]
    information = likeliest(estimate.evidence, estimate.pose, TIGHT).information
    assert information[0, 0] < 5 < 400 < information[1, 1]


def landmark_mcl(start):
    points = {"a": Point(3, 4), "b": Point(3, -1)}
    mcl = LandmarkMcl(Register("", points), Register("", points), LandmarkSettings(), np.random.default_rng(0))
    mcl.start_at(start, TIGHT)
    return mcl


def test_one_range_vouches_for_one_direction():
    (mcl := landmark_mcl(se2.pose())).take(BeaconReading(0, "a", 5.0))
    information = likeliest(mcl.estimate(0).evidence, se2.pose(), TIGHT).information
    assert (3, 4, 0) @ information @ (3, 4, 0) > 1000 * abs((4, -3, 0) @ information @ (4, -3, 0))
    assert mcl.estimate(0).evidence is None


def test_readings_that_contradict_the_estimate_speak_for_themselves():
    (mcl := landmark_mcl(se2.pose(-2, -3, 0))).take(BeaconReading(0, "a", 5.0))
    evidence = mcl.estimate(0).evidence
    assert not evidence.holds_history
    assert_allclose(evidence.components[0, [1, 2, 4]], (3, 4, 5), atol=0.8)  # The range's scale takes up some of it.
    mcl.take(Sightings(0, ("a", "b"), np.array([5, math.hypot(3, 1)]), np.arctan2([4, -1], [3, 3])))
    assert likeliest(mcl.estimate(0).evidence, se2.pose(-2, -3, 0), TIGHT).surprise > 100

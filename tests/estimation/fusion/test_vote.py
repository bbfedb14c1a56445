from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from wayfix import Evidence
from wayfix.core import se2
from wayfix.estimation.fusion.correlation import correlate, outvoted
from wayfix.estimation.fusion.likelihood import SLACK, likeliest

HERE, TIGHT = se2.pose(), np.eye(3) * 1e-4


def laser(x=0.0, y=0.0, yaw=0.0):
    return Evidence.gaussian((x, y, yaw), np.diag([2500, 2500, 10_000]))


def ridge(x, y, across):
    normal = np.array([np.cos(across), np.sin(across), 0])
    return Evidence.gaussian((x, y, 0), 2500 * np.outer(normal, normal))


def ballot(**evidence):
    table, agreeing = correlate([likeliest(each, HERE, TIGHT + SLACK) for each in evidence.values()], 128)
    losers = {name for name, lost in zip(evidence, outvoted(agreeing), strict=True) if lost}
    return SimpleNamespace(correlations=table, agreeing=agreeing, outvoted=losers)


def test_two_that_agree_outvote_a_third_even_far_from_the_prediction():
    found = ballot(laser=laser(), camera=Evidence.position(3, 0, 0.05), gps=Evidence.position(3.2, 0.1, 0.3))
    assert found.outvoted == {"laser"}
    assert found.correlations[1, 2] > 0.5 > 0 > found.correlations[0, 1]


@pytest.mark.parametrize(("off", "agrees"), [(0, True), (3, True), (7, False), (50, False)])
def test_a_broad_sensor_against_a_sharp_one(off, agrees):
    assert ballot(laser=laser(), gps=Evidence.position(off, 0, 1.5)).agreeing[0, 1] == agrees


def test_two_voters_or_three_that_all_differ_decide_nothing():
    assert not ballot(a=laser(), b=laser(3)).outvoted
    assert not ballot(a=laser(), b=laser(3), c=laser(0, 3)).outvoted


def test_sensors_that_speak_of_different_directions_do_not_contradict():
    assert ballot(a=ridge(0, 5, 0), b=ridge(7, 0, np.pi / 2), c=laser()).agreeing.all()
    assert not ballot(a=ridge(0, 5, 0), b=ridge(2, 0, 0)).agreeing.all()


def test_a_wrong_heading_alone_is_a_contradiction():
    assert ballot(a=laser(), b=laser(), c=laser(yaw=1.5)).outvoted == {"c"}


def test_flat_evidence_is_false():
    assert not Evidence()
    assert not Evidence.gaussian(HERE, np.zeros((3, 3)))
    assert not Evidence.either([])


@given(st.integers(0, 1000))
def test_surprise_is_the_distance_at_the_sensor(seed):
    rng = np.random.default_rng(seed)
    pose, lever, root, miss = (
        rng.normal(0, 2, 3),
        rng.normal(0, 0.5, 3),
        rng.normal(0, 1, (3, 2)),
        rng.normal(0, 0.5, 3),
    )
    sensor, exact = se2.compose(pose, lever), np.zeros((3, 3))
    gaussian, ring = Evidence.gaussian(sensor + miss, root @ root.T), Evidence.ring(0, 1, 2, 0.7)
    expected = np.sum((miss @ root) ** 2), ((np.hypot(sensor[0], sensor[1] - 1) - 2) / 0.7) ** 2
    assert_allclose([likeliest(each.of(lever), pose, exact).surprise for each in (gaussian, ring)], expected, atol=1e-9)


def test_a_sharp_component_nearby_beats_a_broad_one_of_less_surprise():
    either = Evidence.either([Evidence.position(3, 0, 5.0), Evidence.position(0, 0.15, 0.1)])
    assert_allclose(likeliest(either, HERE, TIGHT).offset, (0, 0.15, 0))


def test_a_lever_ties_position_to_heading():
    evidence = Evidence.position(1, 0.1, 0.01).of((1, 0, 0))
    linear = likeliest(evidence, HERE, TIGHT)
    assert_allclose(linear.information @ (0, -1, 1), 0, atol=1e-9)

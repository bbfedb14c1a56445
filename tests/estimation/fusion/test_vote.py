import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from wayfix import Evidence
from wayfix.core import se2
from wayfix.estimation.fusion.likelihood import draw, likeliest, log_likelihoods
from wayfix.estimation.fusion.vote import Ballot

HERE, TIGHT = se2.pose(), np.eye(3) * 1e-4


def laser(x=0.0, y=0.0, yaw=0.0):
    return Evidence.gaussian((x, y, yaw), np.diag([2500, 2500, 10_000]))


def ridge(x, y, across):
    normal = np.array([np.cos(across), np.sin(across), 0])
    return Evidence.gaussian((x, y, 0), 2500 * np.outer(normal, normal))


def ballot(**evidence):
    return Ballot.of(evidence, HERE, TIGHT)


def test_two_that_agree_outvote_a_third_even_far_from_the_prediction():
    found = ballot(laser=laser(), camera=Evidence.position(3, 0, 0.05), gps=Evidence.position(3.2, 0.1, 0.3))
    assert found.outvoted() == {"laser"}
    assert found.correlations[1, 2] > 0.5 > 0 > found.correlations[0, 1]


@pytest.mark.parametrize(("off", "agrees"), [(0, True), (3, True), (7, False), (50, False)])
def test_a_broad_sensor_against_a_sharp_one(off, agrees):
    assert ballot(laser=laser(), gps=Evidence.position(off, 0, 1.5)).agreeing[0, 1] == agrees


def test_two_voters_or_three_that_all_differ_decide_nothing():
    assert not ballot(a=laser(), b=laser(3)).outvoted()
    assert not ballot(a=laser(), b=laser(3), c=laser(0, 3)).outvoted()
    assert ballot(a=laser(), b=laser(3)).misfits() == {"b"}


def test_sensors_that_speak_of_different_directions_do_not_contradict():
    assert ballot(a=ridge(0, 5, 0), b=ridge(7, 0, np.pi / 2), c=laser()).agreeing.all()
    assert not ballot(a=ridge(0, 5, 0), b=ridge(2, 0, 0)).agreeing.all()


def test_a_wrong_heading_alone_is_a_contradiction():
    assert ballot(a=laser(), b=laser(), c=laser(yaw=1.5)).outvoted() == {"c"}


def test_flat_evidence_is_false():
    assert not Evidence()
    assert not Evidence.gaussian(HERE, np.zeros((3, 3)))
    assert not Evidence.either([])


@given(st.integers(0, 1000))
def test_the_kernel_against_numpy(seed):
    rng = np.random.default_rng(seed)
    poses, lever, root = rng.normal(0, 2, (20, 3)), rng.normal(0, 0.5, 3), rng.normal(0, 1, (3, 2))
    evidence = Evidence.either([Evidence.gaussian((1, 2, 3), root @ root.T), Evidence.ring(0, 1, 2, 0.7)], [1, 3])
    sensors = np.array([se2.compose(pose, lever) for pose in poses])
    misses = se2.difference(sensors, se2.pose(1, 2, 3))
    first = np.log(0.25) - 0.5 * np.sum((misses @ root) ** 2, axis=1)
    second = np.log(0.75) - 0.5 * ((np.hypot(sensors[:, 0], sensors[:, 1] - 1) - 2) / 0.7) ** 2
    assert_allclose(log_likelihoods(evidence.of(lever), poses), np.logaddexp(first, second), atol=1e-3)


def test_a_lever_ties_position_to_heading():
    evidence = Evidence.position(1, 0.1, 0.01).of((1, 0, 0))
    linear = likeliest(evidence, HERE, TIGHT)
    assert_allclose(linear.information @ (0, -1, 1), 0, atol=1e-9)
    antennas = np.array(
        [se2.compose(pose, evidence.lever) for pose in draw(evidence, HERE, 200, np.random.default_rng(0))]
    )
    assert_allclose(antennas[:, :2].mean(axis=0), (1, 0.1), atol=0.005)
    assert np.abs(np.exp(1j * antennas[:, 2]).mean()) < 0.25

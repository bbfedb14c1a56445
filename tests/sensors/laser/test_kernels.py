"""The compiled kernels against plain geometry."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.worlds import CORRIDOR, ROOM, look
from wayfix.core import se2
from wayfix.sensors.laser.crowd import person_prior
from wayfix.sensors.laser.distance_field import UNIT, Walls
from wayfix.sensors.laser.likelihood import crowd_likelihood, field_likelihood
from wayfix.sensors.laser.localizability import static_matrix, weak_direction
from wayfix.sensors.laser.map_matching import match_scan
from wayfix.sensors.laser.ray_casting import cast
from wayfix.sensors.laser.scan_fit import fit_scan
from wayfix.sensors.laser.search import Search

POSE, TIGHT = se2.pose(4, 2, 0.3), np.eye(3) * 0.01**2
WALLS = Walls(ROOM.grid(0.05, (1, 1)))
HERE = WALLS.from_map(POSE, TIGHT)[0]


def test_casting_agrees_with_the_floor_plan():
    angles = np.linspace(0, math.tau, 200)
    ours = [cast(WALLS.distance, 0.05, *HERE[:2], math.cos(a), math.sin(a), 20.0) for a in angles]
    assert np.percentile(np.abs(ours - ROOM.cast(np.full(200, 4 + 2j), np.exp(1j * angles))), 90) < 0.06


def test_field_likelihood_matches_numpy():
    ends, poses = look(ROOM, POSE).ends[::9], np.random.default_rng(0).normal(HERE, 0.5, (50, 3))
    cells = np.array([se2.transform(pose, ends) / 0.05 for pose in poses]).astype(int)
    cells = cells.clip(0, np.array(WALLS.distance.shape[::-1]) - 1)
    distances = WALLS.distance[cells[..., 1], cells[..., 0]] * UNIT
    expected = np.log(0.9 * np.exp(-0.5 * (distances / 0.1) ** 2) + 0.1).sum(axis=1)
    assert_allclose(field_likelihood(WALLS, poses, ends, 0.1, 0.1), expected, rtol=1e-4)


def test_a_hit_earns_a_short_beam_is_neutral_and_a_piercing_one_costs():
    here, origin = WALLS.from_map(se2.pose(4, 2, math.pi), TIGHT)[0][None], np.zeros(2)
    fits = [crowd_likelihood(WALLS, here, origin, np.array([[r, 0.0]]), np.zeros(1))[0] for r in (4.0, 2.0, 5.0)]
    assert fits == pytest.approx([1, 0, -2], abs=0.01)


def test_the_static_matrix_is_the_sum_of_g_g_over_variance():
    bearings = np.linspace(-0.4, 0.4, 9)  # all meet the wall x = 0, at these incidences
    ranges = 4 / np.cos(bearings)
    g = np.column_stack([1 / np.cos(bearings), np.zeros(9), -ranges * np.tan(bearings)])
    variances = 0.02**2 + (0.03**2 + (0.003 * ranges) ** 2) / np.cos(bearings) ** 2
    ends = np.column_stack([np.full(9, 4.0), 4 * np.tan(bearings)])
    matrix = static_matrix(WALLS, WALLS.from_map(se2.pose(4, 2, math.pi), TIGHT)[0], np.zeros(2), ends, 0.02)
    assert_allclose(matrix, (g.T / variances) @ g, rtol=1e-6, atol=1e-3)


def test_a_corridor_is_weak_along_itself():
    walls, pose = Walls(CORRIDOR.grid(0.05, (1, 1))), se2.pose(20, 1, 0.4)
    ends = look(CORRIDOR, pose, reach=4).ends
    information, direction = weak_direction(
        static_matrix(walls, walls.from_map(pose, TIGHT)[0], np.zeros(2), ends, 0.02)
    )
    assert (information, abs(direction[0])) == pytest.approx((0, 1), abs=1e-3)


def test_people_lose_their_beams_and_lower_the_dynamic_matrix():
    empty, crowded = look(ROOM, POSE), look(ROOM, POSE, people=[5 + 2j, 4 + 3j, 3.2 + 1.5j])
    matches = []
    for beams in (empty, crowded):
        person = person_prior(WALLS, HERE, TIGHT, beams.origin, beams.ends)
        matches.append(match_scan(WALLS, HERE + 0.02, np.eye(3) * 0.05**2, beams.origin, beams.ends, person, 0.02))
    blocked = np.hypot(*(crowded.ends - empty.ends).T) > 0.1
    assert matches[1].mapped[blocked].max() < 0.01 < 0.8 < np.median(matches[1].mapped[~blocked])
    assert np.linalg.det(matches[1].matrix) < 0.8 * np.linalg.det(matches[0].matrix)
    assert_allclose(matches[1].pose, HERE, atol=0.01)


def test_a_crowd_makes_short_beams_and_a_wrong_pose_piercing_ones():
    crowded = fit_scan(WALLS, HERE, look(ROOM, POSE, people=[4.6 + 2j, 4 + 2.6j, 3.4 + 2j]))
    wrong = fit_scan(WALLS, HERE + np.array([2, 0, 0]), look(ROOM, POSE))
    assert crowded.piercing == 0 < crowded.short
    assert wrong.conflict > 0.2


def test_the_search_finds_the_pose():
    *_, found = Search(WALLS, 0.02).everywhere(look(ROOM, POSE))
    assert_allclose(se2.difference(found[0].pose, HERE), 0, atol=0.02)


def test_distances_in_strips_are_those_of_the_whole(monkeypatch):
    grid = ROOM.grid(0.02, (1, 1))
    whole = Walls(grid).distance
    monkeypatch.setattr("wayfix.sensors.laser.distance_field.STRIP", 37)
    assert np.array_equal(Walls(grid).distance, whole)

"""The compiled kernels against the same computation in plain numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from support.worlds import ROOM
from wayfix.core import matrices, se2
from wayfix.sensors.laser import (
    alignment,
    correlation,
    crowd,
    likelihood,
    prepared_scan,
    range_image,
    ray_casting,
    step_error,
    surfel_index,
    tracker,
)
from wayfix.sensors.laser.correlation import SECTORS, TILE
from wayfix.sensors.laser.distance_field import UNIT, Walls


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def unit_vectors(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def random_covariances(rng, count):
    roots = rng.normal(size=(count, 3, 6))
    return roots @ roots.transpose(0, 2, 1)


def test_rays_that_are_cast_together_run_as_far_as_each_alone(rng):
    walls = Walls(ROOM.grid(0.05, (1, 1)))
    lengths = rng.uniform(-1, 8, 500)
    rays = np.column_stack([rng.uniform(-1, 10, (500, 2)), unit_vectors(rng.uniform(-3, 3, 500)), lengths])
    alone = np.array([ray_casting.cast(walls.distance, 0.05, *ray) for ray in rays])
    assert 100 < np.count_nonzero(alone < lengths) < 400
    assert_allclose(ray_casting.cast_rays(walls.distance, 0.05, rays), alone, atol=1e-12)


@pytest.mark.parametrize("spread", [0.01, 0.1, 0.5])
def test_the_crowd_likelihood_is_that_of_casting_every_beam_for_every_particle(rng, spread):
    walls = Walls(ROOM.grid(0.05, (1, 1)))
    poses = rng.normal(walls.from_map(se2.pose(4, 2, 0.3), np.eye(3))[0], [spread, spread, spread / 3], (40, 3))
    origin = np.array([0.3, -0.1])
    ends = origin + rng.uniform(0.3, 5, (60, 1)) * unit_vectors(rng.uniform(-3, 3, 60))
    person = rng.random(60)

    expected = []
    for pose in poses:
        laser, *points = se2.transform(pose, np.vstack([origin, ends]))
        cells = (np.array(points) / 0.05).astype(int).clip(0, np.array(walls.distance.shape[::-1]) - 1)
        hits = np.exp(-0.5 * (walls.distance[cells[:, 1], cells[:, 0]] * UNIT / np.hypot(0.08, 0.025)) ** 2)
        lengths = np.hypot(*(laser - points).T)
        rays = np.column_stack([points, (laser - points) / lengths[:, None], lengths])
        pierces = [ray_casting.cast(walls.distance, 0.05, *ray) < ray[4] for ray in rays]
        expected.append((1 - person) @ hits - 2 * np.maximum(1 - hits / 0.3, 0) @ pierces)
    assert_allclose(likelihood.crowd_likelihood(walls, poses, origin, ends, person), expected, atol=1e-9)


@pytest.mark.parametrize("moved", [0.0, 0.05])
def test_the_index_finds_the_nearest_surfel_that_faces_the_same_way(rng, moved):
    surfels = np.column_stack([rng.uniform(-2, 2, (600, 2)), unit_vectors(rng.uniform(-1, 1, 600))])
    index = surfel_index.empty_index(len(surfels))
    surfel_index.rebuild_index(surfels, index)
    surfels[:, :2] += moved * unit_vectors(rng.uniform(-3, 3, 600))

    for point in rng.uniform(-2.5, 2.5, (500, 2)):
        distances = np.hypot(*(surfels[:, :2] - point).T)
        distances[surfels[:, 2] <= surfel_index.MIN_NORMAL_COSINE] = np.inf
        found = surfel_index.nearest_surfel(surfels, index, *point, 1.0, 0.0, moved)
        if distances.min() < surfel_index.MATCH_RADIUS - moved:
            assert found == distances.argmin()
        elif distances.min() > surfel_index.MATCH_RADIUS:
            assert found == -1


def test_a_beam_pierces_if_it_and_both_its_neighbours_meet_a_wall(rng):
    walls = Walls(ROOM.grid(0.05, (1, 1)))
    directions = unit_vectors(rng.uniform(-3, 3, 2000))
    beams = np.column_stack([rng.uniform(0, 10, (2000, 2)), directions, rng.uniform(0.1, 6, 2000)])
    classes = ray_casting.classify_rays(walls.distance, 0.05, beams)

    cells = ((beams[:, :2] + beams[:, 4:] * directions) / 0.05).astype(int)
    columns, rows = cells.clip(0, np.array(walls.distance.shape[::-1]) - 1).T
    on_wall = walls.distance[rows, columns] * UNIT <= 0.11 + 0.005 * beams[:, 4]
    lengths = beams[:, 4] - 0.5 * on_wall
    blocked = []
    for left in (0.0, -0.07, 0.07):
        rays = np.column_stack([beams[:, :2] + left * directions[:, ::-1] * [-1, 1], directions, lengths])
        blocked.append([ray_casting.cast(walls.distance, 0.05, *ray) < ray[4] for ray in rays])
    pierces = np.all(blocked, axis=0)
    assert 100 < pierces.sum() < sum(blocked[0])
    assert_array_equal(
        classes, np.select([pierces, on_wall], [ray_casting.PIERCING, ray_casting.MAPPED], ray_casting.SHORT)
    )


def test_the_quick_bin_of_a_bearing_is_the_exact_one_even_at_an_edge(rng):
    edges = np.arange(range_image.BEARINGS) * 2 * np.pi / range_image.BEARINGS
    near_edges = edges + np.array([0, 1e-12, -1e-12, 5e-6, -5e-6, 2.1e-5, -2.1e-5])[:, None]
    directions = 3 * unit_vectors(np.append(near_edges, rng.uniform(-4, 4, 2000)))
    for x, y in [*directions, (0.0, 0.0), (-1.0, 0.0), (-1.0, -0.0), (0.0, 1.0)]:
        assert range_image.quick_bearing_bin(x, y) == range_image.bearing_bin(x, y)


def test_small_matrices_of_any_shape_are_multiplied(rng):
    left = rng.normal(size=(2, 3))
    right = rng.normal(size=(3, 7))
    assert_allclose(matrices.matrix_product(left, right), left @ right)


def test_gains_are_weighted_by_how_far_an_offset_moves_their_surfels(rng):
    surfels = np.column_stack([rng.uniform(-3, 3, (50, 2)), unit_vectors(rng.uniform(-3, 3, 50))])
    offset = np.array([0.05, -0.03, 0.02])
    scores, reference = rng.random((2, 50))

    moved = offset[:2] + offset[2] * surfels[:, 1::-1] * [-1, 1]
    shifts = (moved * surfels[:, 2:]).sum(axis=1)
    relevance = (shifts**2 - 0.35**2 * offset[:2] @ offset[:2]) / 0.06**2
    assert relevance.min() < 0 < 1 < relevance.max()
    gains = alignment._weighted_gains(surfels, offset, 0.35, 0.06, scores, reference)
    assert_allclose(gains, relevance.clip(0, 1) * (scores - reference))


def test_a_steps_covariance_is_turned_and_gains_the_scans_information(rng):
    rotation = se2.rotation(0.7)
    sigmas = np.array([0.1, 0.2, 0.3])
    step_prior = step_error.turned(np.diag(sigmas**2), 0.7)
    assert_allclose(step_prior, rotation @ np.diag(sigmas**2) @ rotation.T)

    pose_prior, information = random_covariances(rng, 2)
    pose_posterior = np.linalg.inv(np.linalg.inv(pose_prior) + information)
    expected = np.linalg.inv(np.linalg.inv(step_prior) + information)
    assert_allclose(step_error.step_posterior(step_prior, pose_prior, pose_posterior), expected)


@pytest.mark.parametrize(("motion", "share"), [(0.01, 0.2), (0.3, 1.0)])
def test_the_drift_grows_by_the_priors_error_the_maps_and_the_scatter(rng, motion, share):
    drift, prior, posterior, scatter = random_covariances(rng, 4)
    expected = drift + share * posterior @ np.linalg.inv(prior) @ posterior + motion * step_error.MAP_DRIFT + scatter
    assert_allclose(step_error.grown_drift(drift, motion, prior, posterior, scatter), expected)


def test_the_scatter_of_poses_is_their_weighted_covariance_about_a_centre(rng):
    poses = rng.uniform(-3, 3, (6, 3))
    centre = se2.pose(1, 2, 3)
    odds = rng.random(6)
    offsets = se2.difference(poses, centre)
    assert_allclose(step_error.scatter_about(centre, poses, odds), offsets.T * odds @ offsets / odds.sum())


def test_each_beam_takes_the_value_of_the_last_chosen_one(rng):
    chosen = np.array([2, 3, 7, 15])
    values = rng.random(4)
    expected = values[chosen.searchsorted(np.arange(20), "right") - 1]
    assert_array_equal(prepared_scan._spread_to_all_beams(values, chosen, 20), expected.astype(np.float32))


def test_an_end_inherits_the_prior_of_the_nearest_earlier_one_if_that_was_a_person(rng):
    earlier = rng.uniform(0, 3, (100, 2))
    person = rng.random(100)
    ends = rng.uniform(0, 3, (200, 2))
    memory = crowd.CrowdMemory()
    memory._ends, memory._person = earlier, person

    step = se2.pose(0.2, -0.1, 0.1)
    distances = np.linalg.norm(se2.transform(step, ends)[:, None] - earlier, axis=2)
    nearest = person[distances.argmin(axis=1)]
    inherits = (nearest > 0.5) & (distances.min(axis=1) < crowd.MAX_STRIDE)
    assert 20 < inherits.sum() < 180
    memory.move(step)
    assert_allclose(memory.recall(ends), inherits * crowd.MEMORY_DECAY * nearest)


@pytest.mark.parametrize("points", [1, 23])
def test_correlation_keeps_each_sectors_best_sum_of_look_ups(rng, points):
    width = 3 * TILE
    tables = rng.integers(0, 3, width * width).astype(np.uint8)
    corner = TILE * width + TILE
    offsets = rng.integers(-20, 20, (2 * SECTORS, points, 2)) @ [width, 1]
    cells = corner + (np.arange(TILE)[:, None] * width + np.arange(TILE)).ravel()
    sums = tables[offsets[:, :, None] + cells].sum(axis=1).reshape(SECTORS, 2, -1)

    scores, headings = correlation.correlate(tables, width, corner, offsets)
    assert_array_equal(scores, sums.max(axis=1))
    best_headings = 2 * np.arange(SECTORS)[:, None] + sums.argmax(axis=1)
    assert_array_equal(headings[scores > 0], best_headings[scores > 0])


@pytest.mark.parametrize("rank", [0, 1, 2, 3])
def test_the_contraction_of_a_cloud_leaves_the_kalman_posterior(rank):
    rng = np.random.default_rng(rank)
    spread = rng.normal(0, 0.05, (3, 3))
    rows = rng.normal(0, 30, (rank, 3))
    covariance = spread @ spread.T
    one_minus_gain, noise = tracker._contraction(covariance, rows.T @ rows)
    posterior = np.linalg.inv(np.linalg.inv(covariance) + rows.T @ rows)
    assert_allclose(one_minus_gain @ covariance @ one_minus_gain.T + noise @ noise.T, posterior, atol=1e-10)

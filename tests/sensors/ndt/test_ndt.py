import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.support.real_sets import cabinet, gap, lidar_pair
from support import real_data
from support.command import wayfix
from wayfix.core import se2, se3
from wayfix.estimation.fusion.likelihood import likeliest
from wayfix.sensors.ndt.cubes import cubes_of, doubled, joined
from wayfix.sensors.ndt.matching import SOFTNESS, Matcher, _derivatives
from wayfix.sensors.ndt.rating import evidence_of
from wayfix.site.layers import Site


def corridor(rng, count, length):
    """Two walls and a floor."""
    points = rng.uniform((-length, -1, 0), (length, 1, 2), (count, 3))
    points[::3, 1], points[1::3, 1], points[2::3, 2] = -1, 1, 0
    return points + rng.normal(0, 0.01, points.shape)


def test_the_real_lidar_pair():
    matcher, points, published = lidar_pair(real_data("clouds/lidar-pair"))
    metres, degrees = gap(matcher.match(points, np.eye(4)).pose, published)
    assert metres <= 0.05
    assert degrees <= 0.5


def test_the_real_cabinet():
    matcher, trials = cabinet(real_data("rgbd/cabinet"), 0)
    assert np.median([gap(matcher.match(points, start).pose, truth)[0] for points, start, truth in trials]) <= 0.03


def test_a_corridor_is_silent_along_itself_and_a_low_score_altogether():
    rng, errors = np.random.default_rng(0), np.array([[0.2, 0.5], [0.6, 0.03]])
    matcher = Matcher(cubes_of(corridor(rng, 200_000, 10), 0.2))
    match = matcher.match(corridor(rng, 3000, 3), se3.from_planar(se2.pose(0.3, 0.1, 0.03)))
    linear = likeliest(evidence_of(match, errors), se2.pose(), np.eye(3))
    assert_allclose(linear.offset[1:], 0, atol=0.005)
    assert linear.information[0, 0] < 1 < 500 < linear.information[1, 1]
    for cloud in (rng.uniform(-5, 5, (3000, 3)), np.empty((0, 3)), np.full((9, 3), 1e30)):
        assert not evidence_of(matcher.match(cloud, np.eye(4)), errors)


def test_the_gradient_against_differences():
    rng = np.random.default_rng(0)
    field, points = Matcher(cubes_of(rng.uniform(0, 4, (500, 3)), 4.0)).fine, rng.uniform(1, 3, (50, 3))
    scores = [
        [_derivatives(*field, points, se3.nudged(np.eye(4), s * step))[0] for s in (1, -1)] for step in np.eye(6) * 0.01
    ]
    assert_allclose(-np.diff(scores).ravel() / 0.02, SOFTNESS * _derivatives(*field, points, np.eye(4))[1], atol=0.01)


def test_cubes_hold_the_moments_of_their_points():
    points = np.random.default_rng(0).uniform(-2, 0, (100, 3))
    cubes = doubled(joined([cubes_of(points[:30], 1.0), cubes_of(points[30:], 1.0)]))
    assert_allclose(cubes.means[0] + 2 * cubes.places[0], points.mean(axis=0))
    assert_allclose(cubes.covariances[0], np.cov(points.T, bias=True))


@pytest.mark.parametrize("name", ["site.PLY", "site.pcd"])
def test_the_command_on_files(tmp_path, name):
    points = corridor(np.random.default_rng(0), 20_000, 3)
    ply = (
        "ply\nformat ascii 1.0\nelement vertex 20000\n" + "".join(f"property float {a}\n" for a in "xyz") + "end_header"
    )
    pcd = (
        "VERSION .7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 20000\nHEIGHT 1\nPOINTS 20000\nDATA ascii"
    )
    np.savetxt(tmp_path / name, points, "%.3f", header=pcd if "pcd" in name else ply, comments="")
    wayfix("map", "cloud", tmp_path / name, "--out", tmp_path / "site")
    errors = Site(tmp_path / "site").cloud.errors
    assert errors[0, 1] >= 0.5 > 0.05 > errors[-1, 1]
    (tmp_path / name).write_text("not a cloud")
    assert "no points" in wayfix("map", "cloud", tmp_path / name, "--out", tmp_path / "other", code=2).stderr

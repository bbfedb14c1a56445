import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wayfix.core import se2
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.particles.filter import ParticleFilter
from wayfix.estimation.particles.motion import Motion


def cloud(pose=(0, 0, 0), sigma=0.1, count=4000):
    return ParticleFilter.around(se2.pose(*pose), np.eye(3) * sigma**2, count, np.random.default_rng(1))


def test_moments_match_numpy():
    particles = cloud((1, 2, 0.5))
    particles.reweight(particles.poses[:, 0] * 5)
    mean, covariance = particles.moments()
    assert_allclose(mean, np.average(particles.poses, axis=0, weights=particles.weights))
    assert_allclose(covariance, np.cov(particles.poses.T, aweights=particles.weights, bias=True), atol=1e-12)


def test_headings_wrap_around_180_degrees():
    particles = cloud((0, 0, math.pi))
    particles.poses[:, 2] = se2.wrap(particles.poses[:, 2])
    mean, covariance = particles.moments()
    assert abs(mean[2]) == pytest.approx(math.pi, abs=0.01)
    assert covariance[2, 2] == pytest.approx(0.01, rel=0.1)


def test_the_mode_is_never_the_mean_of_two_clusters():
    particles = cloud()
    particles.poses[:2400, 0] += 5
    pose, _, weight = particles.mode()
    assert (pose[0], weight) == pytest.approx((5, 0.6), abs=0.02)


def test_resampling_copies_in_proportion_to_weight():
    particles = ParticleFilter(np.arange(9.0).reshape(3, 3), np.random.default_rng(0))
    particles.reweight(np.log([0.5, 0.3, 0.2]))
    particles.resample(10)
    assert np.unique(particles.poses[:, 0], return_counts=True)[1].tolist() == [5, 3, 2]


def test_kld_asks_for_more_particles_the_wider_the_cloud():
    assert cloud((0.25, 0.25, 0.13), 0.01).kld_count(100, 5000) == 100 < cloud(sigma=0.2).kld_count(100, 5000) < 5000
    assert cloud(sigma=3).kld_count(100, 5000) == 5000


def test_motion_without_noise_is_composition():
    particles, step = cloud(count=20), se2.pose(1, 0.2, 0.3)
    expected = [se2.compose(pose, step) for pose in particles.poses]
    particles.propagate(Motion(step, np.zeros(3)))
    assert_allclose(particles.poses, expected, atol=1e-6)


def test_an_omnidirectional_base_slips_sideways_more():
    step = se2.pose(1)
    assert OdometryNoise(drive="omnidirectional").sigmas(step)[1] > 1.5 * OdometryNoise().sigmas(step)[1]

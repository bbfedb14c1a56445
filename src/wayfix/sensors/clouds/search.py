"""Finding a sweep's pose where the prediction is too far off for ICP, as at a start in motion or after a gap."""

import numpy as np
import small_gicp

from wayfix.core import se3
from wayfix.core.arrays import Floats
from wayfix.sensors.clouds.local_map import PLANE_NEIGHBOURS, Surface
from wayfix.sensors.clouds.motion import PLANAR
from wayfix.sensors.clouds.registration import MAX_PAIR_DISTANCE, evenly_picked
from wayfix.sensors.clouds.sweep import transformed

RATED_POINTS = 300  # which tell two fits apart to a few per cent
MAX_UPRIGHT_NORMAL_Z = 0.7  # A surface that is steeper than 45 degrees is upright.

SAMPLES = 300  # poses that are drawn from the prior and rated
SAMPLE_WIDENING = 1.5  # of the prior's sigmas, so that its tails get some samples too
SEEDS = 4  # of the best samples, from which GICP starts
SEED_SPACING = 2.0  # voxels. Closer seeds would end at the same pose.


def upright_points(points: Floats) -> Floats:
    """Return some points that are not on the ground, whose rings fit best if the robot is taken to stand still."""
    cloud = small_gicp.PointCloud(points)
    small_gicp.estimate_normals(cloud, num_neighbors=PLANE_NEIGHBOURS)
    upright = points[np.abs(cloud.normals()[:, 2]) < MAX_UPRIGHT_NORMAL_Z]
    return evenly_picked(upright if len(upright) else points, RATED_POINTS)


def overlap(points: Floats, surface: Surface, voxel: float, pose: Floats) -> float:
    """Return the share of the points that lie within about a voxel of the map."""
    _, distances = surface.nearest(transformed(pose, points))
    return float(np.exp(-0.5 * (distances / voxel) ** 2).mean())


def search(points: Floats, upright: Floats, surface: Surface, voxel: float, prior: Floats, covariance: Floats) -> Floats:
    """Return the pose with the most overlap: GICP's result from one of the best samples of the prior."""
    samples = _sample_poses(prior, covariance)
    samples.sort(key=lambda pose: -overlap(upright, surface, SEED_SPACING * voxel, pose))

    source = small_gicp.PointCloud(points)
    small_gicp.estimate_covariances(source, num_neighbors=PLANE_NEIGHBOURS)
    small_gicp.estimate_covariances(surface.cloud, surface.tree, PLANE_NEIGHBOURS)
    reach = MAX_PAIR_DISTANCE * voxel
    poses = []
    for seed in _distinct(samples, upright, SEED_SPACING * voxel):
        result = small_gicp.align(surface.cloud, source, surface.tree, seed, max_correspondence_distance=reach)
        poses += [seed, np.array(result.T_target_source)]
    finite = [pose for pose in poses if np.isfinite(pose).all()]
    return max(finite, key=lambda pose: overlap(upright, surface, voxel, pose))


def _sample_poses(prior: Floats, covariance: Floats) -> list[Floats]:
    """Return the prior's mean, and poses about it that differ in x, y and yaw. The draws are the same each time."""
    draws = np.random.default_rng(0).standard_normal((SAMPLES, 3))
    offsets = SAMPLE_WIDENING * draws @ np.linalg.cholesky(covariance[np.ix_(PLANAR, PLANAR)]).T
    return [prior, *(prior @ se3.from_planar(offset) for offset in offsets)]


def _distinct(poses: list[Floats], points: Floats, spacing: float) -> list[Floats]:
    """Return the first few poses that each put the points `spacing` from where the earlier ones do."""
    chosen: list[Floats] = []
    for pose in poses:
        shifts = (np.linalg.norm(transformed(pose - other, points), axis=1).mean() for other in chosen)
        if all(shift > spacing for shift in shifts):
            chosen.append(pose)
        if len(chosen) == SEEDS:
            break
    return chosen

"""Finding a sweep's pose where the prediction is too far off for ICP, as at a start in motion or after a gap."""

import numpy as np
import small_gicp

from wayfix.core import se3
from wayfix.core.arrays import Floats
from wayfix.sensors.clouds.local_map import PLANE_NEIGHBOURS, Surface
from wayfix.sensors.clouds.motion import PLANAR
from wayfix.sensors.clouds.registration import evenly_picked
from wayfix.sensors.clouds.sweep import transformed

RATED_POINTS = 300  # which tell two fits apart to a few per cent
MAX_UPRIGHT_NORMAL_Z = 0.7  # A surface that is steeper than 45 degrees is upright.

SAMPLES = 300  # poses that are drawn from the prior and rated
SAMPLE_POINTS = 100  # that rate each
SAMPLE_WIDENING = 1.5  # of the prior's sigmas, so that its tails get some samples too
SEEDS = 4  # of the best samples, from which GICP starts
COARSENING = 2.0  # times the voxel size, since a search has only to come within the reach of ICP
GICP_REACH = 4.0  # voxels between two points that are paired


def upright_points(points: Floats) -> Floats:
    """Return some points that are not on the ground, whose rings fit best if the robot is taken to stand still."""
    candidates = evenly_picked(np.arange(len(points)), 2 * RATED_POINTS)
    normals = Surface(points).patches(candidates).normals
    upright = points[candidates[np.abs(normals[:, 2]) < MAX_UPRIGHT_NORMAL_Z]]
    return evenly_picked(upright if len(upright) else points, RATED_POINTS)


def overlap(points: Floats, surface: Surface, voxel: float, pose: Floats) -> float:
    """Return the share of the points that lie within about a voxel of the map."""
    _, distances = surface.nearest(transformed(pose, points))
    return float(np.exp(-0.5 * (distances / voxel) ** 2).mean())


def search(
    points: Floats, upright: Floats, surface: Surface, voxel: float, prior: Floats, covariance: Floats
) -> Floats:
    """Return the pose with the most overlap: one of the best samples of the prior, or what GICP makes of one."""
    coarse_voxel = COARSENING * voxel
    few = evenly_picked(upright, SAMPLE_POINTS)
    samples = sorted(_sample_poses(prior, covariance), key=lambda pose: -overlap(few, surface, coarse_voxel, pose))

    source, _ = small_gicp.preprocess_points(points, coarse_voxel, PLANE_NEIGHBOURS)
    target, tree = small_gicp.preprocess_points(surface.points, coarse_voxel, PLANE_NEIGHBOURS)
    poses = []
    for seed in _distinct(samples, few, coarse_voxel):
        result = small_gicp.align(target, source, tree, seed, max_correspondence_distance=GICP_REACH * voxel)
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

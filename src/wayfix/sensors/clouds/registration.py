"""Point-to-plane ICP with a prior, which leaves to the prior whatever the view cannot tell.

A small change of a pose is a twist in the base's own frame: a translation, and then a rotation vector.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayfix.core import se3
from wayfix.core.arrays import Bools, Floats
from wayfix.sensors.clouds.local_map import Surface
from wayfix.sensors.clouds.sweep import transformed

MAX_POINTS = 2000  # of a sweep that are matched. More would hardly lower the error, which is mostly the map's.
MAX_ITERATIONS = 20
CONVERGED = 0.005  # voxels that an iteration still moves the points, on average

# These are in voxels.
MAX_PAIR_DISTANCE = 3.0  # from a point to its nearest in the map, which may be on the next ring
WIDEST_KERNEL = 1.0  # The robust kernel starts so wide, and is halved at each iteration
NARROWEST_KERNEL = 0.25  # down to this, which leaves out what has moved.
PLANE_SIGMA = 0.1  # of a point's distance from its plane

INDEPENDENT_POINTS = 200  # Neighbouring points share their errors, so a sweep counts as no more than this many.

# Noisy normals seem to constrain every direction. One is observed only if enough surfaces really face it.
MIN_FACING_COSINE = 0.6  # between a point's normal and the way that the direction moves it
MIN_FACING_POINTS = 12.0  # about one patch, such as a door frame
# Far along a corridor, the nearest points are those of one cross-section, and pass for a wall across it.
MAX_DENSE_LENGTH = 1.5  # voxels, as a standard deviation. A patch that is filled has about 1.


class _Pairs(NamedTuple):
    """Points that have a plane in the map. All is in the base frame."""

    points: Floats
    normals: Floats
    residuals: Floats
    is_dense: Bools


def register(
    points: Floats, surface: Surface, voxel: float, seed: Floats, prior: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Return the likeliest pose near `seed`, given the points and a Gaussian prior, and its 6 x 6 covariance."""
    points = evenly_picked(points, MAX_POINTS)
    prior_information = np.linalg.inv(covariance)
    pose = seed
    kernel = WIDEST_KERNEL
    for _ in range(MAX_ITERATIONS):
        information, gradient = _linearize(_pair(points, surface, voxel, pose), kernel * voxel, voxel)
        gradient = gradient + prior_information @ se3.log(se3.inverse(prior) @ pose)
        posterior = np.linalg.inv(information + prior_information)
        change = -posterior @ gradient
        pose = pose @ se3.exp(change)
        shift = np.linalg.norm(_displacements(points, change), axis=1).mean()
        if kernel == NARROWEST_KERNEL and shift < CONVERGED * voxel:
            break
        kernel = max(kernel / 2, NARROWEST_KERNEL)
    return pose, posterior


def evenly_picked(rows: NDArray[Any], most: int) -> NDArray[Any]:
    """Return at most so many of the rows."""
    if len(rows) <= most:
        return rows
    return rows[np.linspace(0, len(rows) - 1, most).astype(np.intp)]


def _pair(points: Floats, surface: Surface, voxel: float, pose: Floats) -> _Pairs:
    """Pair each point with the plane at its nearest point of the map, if there is one."""
    on_map = transformed(pose, points)
    nearest, distances = surface.nearest(on_map)
    normals, is_plane, lengths = surface.patches(nearest)
    residuals = np.einsum("ij,ij->i", on_map - surface.points[nearest], normals)
    paired = (distances < MAX_PAIR_DISTANCE * voxel) & is_plane
    is_dense = lengths < MAX_DENSE_LENGTH * voxel
    return _Pairs(points[paired], normals[paired] @ pose[:3, :3], residuals[paired], is_dense[paired])


def _linearize(pairs: _Pairs, kernel: float, voxel: float) -> tuple[Floats, Floats]:
    """Return the information matrix and the gradient within the observed directions."""
    weights = 1 / (1 + (pairs.residuals / kernel) ** 2) ** 2  # Geman and McClure's
    if weights.sum() < MIN_FACING_POINTS:
        return np.zeros((6, 6)), np.zeros(6)
    jacobian = np.hstack([pairs.normals, np.cross(pairs.points, pairs.normals)])
    jacobian = jacobian @ _onto_observed(pairs, jacobian, weights)
    weights = weights * min(INDEPENDENT_POINTS / weights.sum(), 1.0) / (PLANE_SIGMA * voxel) ** 2
    weighted = jacobian.T * weights
    return weighted @ jacobian, weighted @ pairs.residuals


def _onto_observed(pairs: _Pairs, jacobian: Floats, weights: Floats) -> Floats:
    """Return the 6 x 6 matrix that rids a change of its unobserved directions."""
    lever = np.sqrt(np.mean(pairs.points**2) * 3)
    scale = np.array([1, 1, 1, lever, lever, lever])  # which makes rotations comparable with translations
    scaled = jacobian / scale
    _, directions = np.linalg.eigh((scaled.T * weights) @ scaled)

    observed = []
    for direction in directions.T:
        moved = np.linalg.norm(_displacements(pairs.points, direction / scale), axis=1)
        is_facing = np.abs(scaled @ direction) > MIN_FACING_COSINE * moved
        observed.append(weights[is_facing & pairs.is_dense].sum() >= MIN_FACING_POINTS)
    kept = directions[:, observed]
    return np.asarray((kept / scale[:, None]) @ (kept.T * scale))


def _displacements(points: Floats, change: Floats) -> Floats:
    """Return how a small change of the pose moves each point."""
    return np.asarray(change[:3] + points @ np.cross(change[3:], np.eye(3)))

"""Bundle adjustment: the key frames' poses, the points and the camera's calibration that best explain all observations.

Gauss-Newton under a Cauchy kernel, with the points eliminated by the Schur complement. The state has six numbers for
each key frame, and then six for the camera: the three errors of its calibration, two of its mount's tilt, and a spare.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wayfix.core import se3
from wayfix.core.arrays import Floats, Ints
from wayfix.mapping.camera.reconstruction import Reconstruction
from wayfix.sensors.keyframes.projection import project
from wayfix.sensors.keyframes.tracking import CAUCHY_CHI_SQUARE, OUTLIER_CHI_SQUARE

POINT_DAMPING = 1e-2  # per square metre, so that a point whose observations are all outliers stays where it is

# The roll and pitch by which the mount is off. Only the priors depend on them, and linearly, so each step
# finds them anew.
MOUNT_TILT = slice(3, 5)
MOUNT_TILT_SIGMA = 0.05  # rad

# Given the cameras' poses, returns the Hessian and the gradient of all else that is known of the state.
PosePriors = Callable[[Floats], tuple[sparse.csr_array, Floats]]


class _Linearised(NamedTuple):
    """The observations in units of their own noise, each times the root of its robust weight."""

    errors: Floats
    by_pose: Floats
    by_calibration: Floats
    by_point: Floats
    chi_squares: Floats


def adjust(
    reconstruction: Reconstruction, pose_priors: PosePriors, calibration_sigmas: Floats, kernels: Sequence[float]
) -> Reconstruction:
    """Return the adjusted reconstruction, without the observations that do not fit it.

    `kernels` has the kernel's width for each iteration, in multiples of CAUCHY_CHI_SQUARE.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(reconstruction.observations.covariances))
    for width in kernels:
        linearised = _linearise(reconstruction, whitening, width * CAUCHY_CHI_SQUARE)
        reconstruction = _step(reconstruction, linearised, pose_priors, calibration_sigmas)

    linearised = _linearise(reconstruction, whitening, CAUCHY_CHI_SQUARE)
    return replace(
        reconstruction,
        points=replace(reconstruction.points, covariances=_point_covariances(reconstruction, linearised)),
        observations=reconstruction.observations.take(linearised.chi_squares < OUTLIER_CHI_SQUARE),
    )


def _linearise(reconstruction: Reconstruction, whitening: Floats, kernel_width: float) -> _Linearised:
    observations = reconstruction.observations
    camera_poses = reconstruction.camera_poses[observations.key_frames]
    projection = project(camera_poses, reconstruction.calibration, reconstruction.points.positions[observations.points])
    errors = whitening @ (observations.measurements - projection.expected)[..., None]
    chi_squares = np.sum(errors**2, axis=(1, 2))
    roots = (1 + chi_squares[:, None, None] / kernel_width) ** -0.5
    weighting = roots * whitening
    by_calibration = np.pad(weighting @ projection.by_calibration, ((0, 0), (0, 0), (0, 3)))
    return _Linearised(
        roots * errors, weighting @ projection.by_pose, by_calibration, weighting @ projection.by_point, chi_squares
    )


def _step(
    reconstruction: Reconstruction, linearised: _Linearised, pose_priors: PosePriors, calibration_sigmas: Floats
) -> Reconstruction:
    """Return the reconstruction after one step of Gauss-Newton."""
    observations = reconstruction.observations
    frame_count = len(reconstruction.camera_poses)
    point_count = len(reconstruction.points)
    errors = linearised.errors.ravel()
    by_state = _jacobian(
        np.stack([linearised.by_pose, linearised.by_calibration], axis=1),
        np.column_stack([observations.key_frames, np.full(len(observations.points), frame_count)]),
        frame_count + 1,
    )
    by_points = _jacobian(linearised.by_point[:, None], observations.points[:, None], point_count)
    point_covariances = _jacobian(
        _point_covariances(reconstruction, linearised)[:, None], np.arange(point_count)[:, None], point_count
    )

    # The normal equations of the state alone.
    transposed = by_state.T
    coupling = transposed @ by_points
    gain = coupling @ point_covariances
    point_gradient = by_points.T @ errors
    hessian = transposed @ by_state - gain @ coupling.T
    gradient = transposed @ errors - gain @ point_gradient

    prior_hessian, prior_gradient = pose_priors(reconstruction.camera_poses)
    of_camera = np.zeros(len(gradient))
    of_camera[-6:] = np.pad(calibration_sigmas, (0, 3), constant_values=MOUNT_TILT_SIGMA) ** -2
    hessian = hessian.tocsr() + prior_hessian + sparse.diags_array(of_camera)
    gradient += prior_gradient
    gradient[-6:-3] -= of_camera[-6:-3] * reconstruction.calibration

    factors = splu(sparse.csc_array(hessian), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    step = factors.solve(gradient)
    point_steps = point_covariances @ (point_gradient - coupling.T @ step)
    *pose_steps, calibration_step = step.reshape(-1, 6)
    camera_poses = np.array(list(map(se3.nudged, reconstruction.camera_poses, pose_steps)))
    moved = reconstruction.moved_to(camera_poses, reconstruction.points.positions + point_steps.reshape(-1, 3))
    return replace(moved, calibration=reconstruction.calibration + calibration_step[:3])


def _jacobian(blocks: Floats, columns: Ints, column_count: int) -> sparse.bsr_array:
    """Return a matrix of blocks. `blocks` and `columns` have the same few entries for each row of blocks."""
    row_count, per_row, height, width = blocks.shape
    starts = per_row * np.arange(row_count + 1)
    shape = (height * row_count, width * column_count)
    return sparse.bsr_array((blocks.reshape(-1, height, width), columns.ravel(), starts), shape)


def _point_covariances(reconstruction: Reconstruction, linearised: _Linearised) -> Floats:
    """Return each point's covariance, given the key frames' poses."""
    count = len(reconstruction.points)
    entries = (linearised.by_point.mT @ linearised.by_point).reshape(-1, 9).T
    sums = np.column_stack([np.bincount(reconstruction.observations.points, entry, count) for entry in entries])
    return np.asarray(np.linalg.inv(sums.reshape(-1, 3, 3) + POINT_DAMPING * np.eye(3)))

"""What a camera measures of a point, and the derivatives of that. Tracking and bundle adjustment share it.

A measurement is (x, y, w): the image coordinates over the focal length, and the inverse depth. A real camera is a
little off its calibration, so for a point (X, Y, Z) in the optical frame it measures

    x = (1 + f) X / Z        y = (1 + f) Y / Z        w = (1 + s) / Z + o

The three calibration errors (f, s, o) are estimated along with the pose. A change of pose is as `se3.nudged` takes it:
a shift and a small turn about the camera's centre, both along the map's axes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import DepthImage
from wayfix.sensors.cameras.pinhole import Pinhole

FOCAL_SIGMA = 0.015  # as a share of the focal length
DEPTH_SCALE_SIGMA = 0.02  # as a share of the depth
DEPTH_OFFSET_SIGMAS = 3.0  # in units of one point's noise. For a stereo camera that is about half a pixel of disparity.
MIN_DEPTH = 0.05  # m. A nearer point counts as this far, so that none is divided by zero.
MAX_DEPTH = 65.0  # m, the most that a depth image holds

DEPTH_SCALE = 1  # the place of s among the calibration errors

# The parts of a change of pose.
PLANAR = np.array([0, 1, 5])  # x, y and yaw
OFF_PLANE = np.array([2, 3, 4])  # the height, and the tilt about x and y

# A vector times this is its cross-product matrix, row by row. That is several times as fast as `np.cross`.
CROSS_MATRICES = np.array([np.cross(np.eye(3), axis).ravel() for axis in np.eye(3)])


class Projection(NamedTuple):
    """A row for each point."""

    expected: Floats
    by_point: Floats
    """(n, 3, 3): the derivatives by the point's position."""
    by_pose: Floats
    """(n, 3, 6)."""
    by_calibration: Floats
    """(n, 3, 3)."""


def project(camera_poses: Floats, calibration: Floats, positions: Floats) -> Projection:
    """Return what is measured of points on the map, from one camera pose or from one for each point."""
    rays = positions - camera_poses[..., :3, 3]
    to_camera = camera_poses[..., :3, :3].mT
    x, y, z = (to_camera @ rays[..., None])[..., 0].T
    w = 1 / np.maximum(z, MIN_DEPTH)
    ideal = np.column_stack([x * w, y * w, w])
    gains = 1 + calibration[[0, 0, 1]]

    by_optical = np.zeros((len(positions), 3, 3))
    by_optical[:, 0, 0] = w
    by_optical[:, 1, 1] = w
    by_optical[:, :, 2] = -ideal * w[:, None]
    by_point = (gains[:, None] * by_optical) @ to_camera
    by_turn = by_point @ (rays @ CROSS_MATRICES).reshape(-1, 3, 3)
    by_pose = np.concatenate([-by_point, by_turn], axis=2)

    by_calibration = np.zeros((len(positions), 3, 3))
    by_calibration[:, :2, 0] = ideal[:, :2]
    by_calibration[:, 2, 1] = w
    by_calibration[:, 2, 2] = 1.0
    return Projection(ideal * gains + (0, 0, calibration[2]), by_point, by_pose, by_calibration)


def calibration_sigmas(inverse_depth_sigma: float) -> Floats:
    """Return by how much a camera may be off its calibration."""
    return np.array([FOCAL_SIGMA, DEPTH_SCALE_SIGMA, DEPTH_OFFSET_SIGMAS * inverse_depth_sigma])


def corrected(points: Floats, calibration: Floats) -> Floats:
    """Return where points truly are in the optical frame, given where the stated calibration puts them."""
    focal, scale, offset = calibration.tolist()
    w = np.maximum((1 / points[..., 2:] - offset) / (1 + scale), 1e-3)
    return np.asarray(points / points[..., 2:] / (1 + focal, 1 + focal, 1) / w)


def corrected_depth(depth: DepthImage, calibration: Floats) -> DepthImage:
    """Return a depth image with its true depths and focal length."""
    focal, scale, offset = calibration.tolist()
    inverse_depths = (1000 / np.maximum(depth.pixels, 1) - offset) / (1 + scale)
    is_known = (depth.pixels > 0) & (inverse_depths > 1 / MAX_DEPTH)
    millimetres = np.where(is_known, 1000 / np.maximum(inverse_depths, 1 / MAX_DEPTH), 0).round().astype(np.uint16)
    return replace(depth, pixels=millimetres, fx=depth.fx * (1 + focal), fy=depth.fy * (1 + focal))


def to_pixels(camera: Pinhole, measurements: Floats) -> Floats:
    return np.asarray(measurements[:, :2] * (camera.fx, camera.fy) + (camera.cx, camera.cy))


def from_pixels(camera: Pinhole, pixels: Floats) -> Floats:
    """Return x and y of the measurements at these pixels."""
    return np.asarray((pixels - (camera.cx, camera.cy)) / (camera.fx, camera.fy))

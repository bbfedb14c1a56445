"""Rectifying a ZED's raw pictures from the camera_info that zed-ros2-wrapper sends with them.

That camera_info does not follow ROS. It has no rectified view: each P repeats its own K, and the right eye's R is the
rotation between the eyes, about axes with x forward and z up.
"""

from pathlib import Path

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.sensors.cameras.camera_info import CameraInfo
from wayfix.sensors.cameras.pinhole import OPTICAL_TO_BODY
from wayfix.sensors.cameras.rig import Rig, check_baseline

FEWEST_MATCHES = 20  # from which a median says how well the rows agree


def lacks_rectified_view(left: CameraInfo, right: CameraInfo) -> bool:
    """Return whether each eye's projection only repeats its own lens, and the two differ."""
    projections = [np.reshape(info.projection_matrix, (3, 4))[:, :3] for info in (left, right)]
    lenses = [info.camera.matrix() for info in (left, right)]
    return np.allclose(projections, lenses) and not np.isclose(left.camera.fx, right.camera.fx)


def raw_rig(left: CameraInfo, right: CameraInfo, eyes: list[Bytes], path: Path) -> Rig:
    """Return the rig. `eyes` is a left and a right grey picture, or empty.

    The SDK does not document which way its rotation goes, so the way is taken that brings the eyes' rows together.
    """
    baseline = -right.projection_matrix[3] / left.camera.fx
    check_baseline(path, baseline)
    to_body = OPTICAL_TO_BODY[:3, :3]
    right_in_left = to_body.T @ right.eye.rotation @ to_body
    rigs = [_rig(left, right, rotation, baseline, path) for rotation in (right_in_left.T, right_in_left)]
    if not eyes or any(eye.shape != rigs[0].size[::-1] for eye in eyes):
        return rigs[0]
    return min(rigs, key=lambda rig: _rows_apart(rig.rectify(*eyes)))


def _rig(left: CameraInfo, right: CameraInfo, rotation: Floats, baseline: float, path: Path) -> Rig:
    size = left.image_width, left.image_height
    lenses = [(info.eye.matrix, info.eye.distortion) for info in (left, right)]
    shift = np.array([-baseline, 0.0, 0.0])
    return Rig.from_extrinsics(path, size, lenses, rotation, shift, left.eye.fisheye)


def _rows_apart(pair: Bytes) -> float:
    """Return the median of the rows by which a side-by-side pair's features differ; infinite if too few match."""
    left, right = np.hsplit(pair, 2)
    detector = cv2.SIFT.create()
    left_points, left_descriptors = detector.detectAndCompute(left, None)
    right_points, right_descriptors = detector.detectAndCompute(right, None)
    if min(len(left_points), len(right_points)) < FEWEST_MATCHES:
        return np.inf
    matches = cv2.BFMatcher(crossCheck=True).match(left_descriptors, right_descriptors)
    if len(matches) < FEWEST_MATCHES:
        return np.inf
    rows = [left_points[match.queryIdx].pt[1] - right_points[match.trainIdx].pt[1] for match in matches]
    return float(np.median(np.abs(rows)))

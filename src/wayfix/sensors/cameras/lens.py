"""One camera's lens, with its distortion."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.sensors.cameras.camera_info import CameraInfo, read_camera_info
from wayfix.sensors.cameras.pinhole import Pinhole

log = logging.getLogger(__name__)

CONVERGED = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-6  # OpenCV's own five steps leave pixels of error
SAME_SHAPE = 0.01  # the share by which the aspect ratios of one sensor's resolutions may differ


@dataclass(frozen=True, eq=False)
class Lens:
    camera: Pinhole
    distortion: Floats | None = None
    is_fisheye: bool = False
    size: tuple[int, int] = 0, 0
    """The width and the height that it was calibrated at."""

    @classmethod
    def of(cls, info: CameraInfo) -> "Lens":
        eye = info.eye
        distortion = eye.distortion if eye.fisheye or eye.distortion.any() else None
        return cls(info.camera, distortion, eye.fisheye, (info.image_width, info.image_height))

    def for_size(self, width: int, height: int, name: str) -> "Lens | None":
        """Return it for pictures of a size, or None with a warning if they are not simply scaled."""
        if (width, height) == self.size:
            return self
        across = width / self.size[0]
        down = height / self.size[1]
        if abs(across / down - 1) > SAME_SHAPE:
            calibrated = " x ".join(map(str, self.size))
            log.warning(f"A frame of {width} x {height} is skipped: the calibration of {name} is for {calibrated}.")
            return None
        old = self.camera
        scaled = Pinhole(old.fx * across, old.fy * down, (old.cx + 0.5) * across - 0.5, (old.cy + 0.5) * down - 0.5)
        return replace(self, camera=scaled, size=(width, height))

    def directions(self, pixels: Floats) -> Floats:
        """Return pixels as x / z and y / z in the optical frame."""
        camera = self.camera
        if self.distortion is None:
            return np.asarray((pixels - np.array([camera.cx, camera.cy])) / np.array([camera.fx, camera.fy]))
        points = np.ascontiguousarray(pixels[:, None], np.float64)
        if self.is_fisheye:
            return np.asarray(cv2.fisheye.undistortPoints(points, camera.matrix(), self.distortion))[:, 0]
        same = np.eye(3)
        return np.asarray(cv2.undistortPointsIter(points, camera.matrix(), self.distortion, same, same, CONVERGED))[
            :, 0
        ]

    def undistorted(self, pixels: Bytes) -> Bytes:
        """Return a picture of its own size as `camera` alone would have taken it."""
        if self.distortion is None:
            return pixels
        return np.asarray(cv2.remap(pixels, *self._maps, cv2.INTER_LINEAR), np.uint8)

    @cached_property
    def _maps(self) -> tuple[Any, Any]:
        assert self.distortion is not None
        make = cv2.fisheye.initUndistortRectifyMap if self.is_fisheye else cv2.initUndistortRectifyMap
        matrix = self.camera.matrix()
        return make(matrix, self.distortion, np.eye(3), matrix, self.size, cv2.CV_16SC2)


def read_lens(path: Path) -> Lens:
    """Read a ROS camera_info file."""
    return Lens.of(read_camera_info(path))

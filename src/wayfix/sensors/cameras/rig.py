"""A calibrated stereo pair, and its rectification."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.core.errors import InputError
from wayfix.sensors.cameras.pinhole import Pinhole

# The least and the most that is plausible, in metres. A baseline outside is mostly in the wrong unit.
ANY_BASELINE = (0.01, 2.0)
ZED_BASELINE = (0.04, 0.2)  # ZEDs have 50, 63 or 120 mm.


@dataclass(frozen=True, eq=False)
class Eye:
    matrix: Floats
    distortion: Floats
    rotation: Floats  # from this eye's frame to the rectified one
    fisheye: bool = False  # OpenCV's equidistant model, with four coefficients


@dataclass(frozen=True, eq=False)
class Rig:
    path: Path
    size: tuple[int, int]  # width and height of one eye
    eyes: tuple[Eye, Eye]
    camera: Pinhole  # after rectification

    @classmethod
    def from_extrinsics(
        cls,
        path: Path,
        size: tuple[int, int],
        lenses: list[tuple[Floats, Floats]],
        rotation: Floats,
        shift: Floats,
        fisheye: bool = False,
    ) -> "Rig":
        """Rectify two lenses, each a camera matrix and a distortion, for which x_right = rotation x_left + shift."""
        if abs(shift[0]) <= np.abs(shift[1:]).max():
            raise InputError(path, "the eyes are not side by side", "Check the calibration's baseline.")
        geometry = *lenses[0], *lenses[1], size, rotation, shift.reshape(3, 1)
        if fisheye:
            left, right, projection, *_ = cv2.fisheye.stereoRectify(*geometry, cv2.CALIB_ZERO_DISPARITY, balance=0)
        else:
            left, right, projection, *_ = cv2.stereoRectify(*geometry, flags=cv2.CALIB_ZERO_DISPARITY, alpha=0)
        fx, fy, cx, cy = map(float, projection[[0, 1, 0, 1], [0, 1, 2, 2]])
        if not (min(fx, fy) > 0 and np.isfinite(projection).all()):
            raise InputError(path, "no rectified view follows from this calibration", "Check its distortion.")
        baseline = float(np.copysign(np.linalg.norm(shift), -shift[0]))  # negative if the eyes are swapped
        camera = Pinhole(fx, fy, cx, cy, baseline)
        return cls(path, size, (Eye(*lenses[0], left, fisheye), Eye(*lenses[1], right, fisheye)), camera)

    def rectify(self, left: Bytes, right: Bytes) -> Bytes:
        """Return the rectified eyes side by side."""
        width, height = self.size
        pair = np.empty((height, 2 * width, *left.shape[2:]), np.uint8)
        for eye, (whole, fraction), half in zip((left, right), self._maps, np.hsplit(pair, 2), strict=True):
            cv2.remap(eye, whole, fraction, cv2.INTER_LINEAR, half, cv2.BORDER_REPLICATE)
        return pair

    @cached_property
    def _maps(self) -> list[tuple[Any, Any]]:
        target = self.camera.matrix()
        return [
            (cv2.fisheye if eye.fisheye else cv2).initUndistortRectifyMap(
                eye.matrix, eye.distortion, eye.rotation, target, self.size, cv2.CV_16SC2
            )
            for eye in self.eyes
        ]


def check_baseline(path: Path, baseline: float, plausible: tuple[float, float] = ANY_BASELINE) -> None:
    """Raise an InputError for a baseline that is negative or not plausible."""
    if baseline < 0:
        raise InputError(
            path, "by this calibration the right eye is on the left", "The eyes are swapped: exchange them."
        )
    if not plausible[0] <= baseline <= plausible[1]:
        cause = f"this calibration gives a baseline of {baseline:.4g} m, not {plausible[0]:g} to {plausible[1]:g} m"
        raise InputError(path, cause, "Check its unit, and the square size that the camera was calibrated with.")

"""The one camera model. Optical frames have x right, y down and z forward; mounts have x forward and z up."""

from dataclasses import dataclass
from typing import TypeVar

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.core.messages import Image, StereoImage
from wayfix.core.robot import Mount

Kind = TypeVar("Kind", bound=Image)

OPTICAL_TO_BODY = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])


@dataclass(frozen=True)
class Pinhole:
    fx: float
    fy: float
    cx: float
    cy: float
    baseline: float = 0.0  # to a second eye on the right

    @classmethod
    def of(cls, image: Image) -> "Pinhole":
        return cls(image.fx, image.fy, image.cx, image.cy, getattr(image, "baseline", 0.0))

    def matrix(self) -> Floats:
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1]])

    def points(self, u: Floats, v: Floats, depth: Floats) -> Floats:
        """Return pixels at these depths as points, (..., 3) in the optical frame."""
        return np.stack([(u - self.cx) / self.fx * depth, (v - self.cy) / self.fy * depth, depth], axis=-1)

    def depth(self, disparity: Floats) -> Floats:
        return self.fx * self.baseline / disparity

    def image(self, kind: type[Kind], stamp: int, pixels: np.ndarray, encoding: str) -> Kind:
        return kind(stamp, pixels, encoding, self.fx, self.fy, self.cx, self.cy)

    def stereo_image(self, stamp: int, pixels: Bytes, sensor: str = "") -> StereoImage:
        encoding = "mono8" if pixels.ndim == 2 else "bgr8"
        return StereoImage(stamp, pixels, encoding, self.fx, self.fy, self.cx, self.cy, sensor, self.baseline)


def optical_to_base(mount: Mount) -> Floats:
    """Return the 4 x 4 pose of a camera's optical frame on the base."""
    return np.asarray(mount.matrix() @ OPTICAL_TO_BODY)


def to_bgr(pixels: np.ndarray, encoding: str = "bgr8") -> Bytes:
    if pixels.ndim == 2:
        return np.asarray(cv2.cvtColor(to_grey(pixels), cv2.COLOR_GRAY2BGR), np.uint8)
    return np.ascontiguousarray(pixels[..., 2::-1] if encoding == "rgb8" else pixels[..., :3])


def to_grey(pixels: np.ndarray, encoding: str = "bgr8") -> Bytes:
    if pixels.dtype == np.uint16:
        pixels = (pixels >> 8).astype(np.uint8)
    if pixels.ndim == 2:
        return pixels
    conversion = cv2.COLOR_RGB2GRAY if encoding == "rgb8" else cv2.COLOR_BGR2GRAY
    return np.asarray(cv2.cvtColor(pixels, conversion), np.uint8)

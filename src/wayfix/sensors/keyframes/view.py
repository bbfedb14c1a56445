"""One frame of a stereo or an RGB-D camera, in the one form that tracking, searching and mapping take."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from wayfix.core import se2, se3
from wayfix.core.arrays import Bytes, Floats
from wayfix.core.messages import ColourImage, DepthImage, StereoImage
from wayfix.core.robot import Mount
from wayfix.sensors.cameras.depth import stereo_depth
from wayfix.sensors.cameras.pinhole import Pinhole, optical_to_base, to_grey
from wayfix.sensors.landmarks.features import Features, find_features

MAX_WIDTH = 700  # pixels. A wider picture is shrunk, as more pixels cost time and hardly help.
LEVELS = 4  # of the image pyramid
SMOOTHING = 0.7  # pixels of Gaussian blur, which lets a patch match despite noise and a slightly wrong warp

DISPARITY_SIGMA = 0.2  # pixels, of a patch that is found in both eyes
DEPTH_CAMERA_SIGMA = 0.003  # of inverse depth, per metre: 1 cm at 2 m, as a structured-light camera has


@dataclass(frozen=True, eq=False)
class CameraView:
    stamp: int
    grey: Bytes
    camera: Pinhole
    mount: Mount
    right: Bytes | None = None
    """A stereo camera's other eye."""
    given_depth: DepthImage | None = None
    """A depth camera's image, or a stereo camera's once it has been computed."""
    calibration: Floats = field(default_factory=lambda: np.zeros(3))
    """The camera's errors as far as they are known, as in `projection`."""

    @classmethod
    def of_stereo(cls, image: StereoImage, mount: Mount) -> "CameraView":
        """Take a rectified grey pair. Its pixels are copied."""
        left, right = np.hsplit(image.pixels, 2)
        grey, camera = _shrunk(left, Pinhole.of(image))
        return cls(image.stamp, grey, camera, mount, right=_shrunk(right, camera)[0])

    @classmethod
    def of_rgbd(cls, colour: ColourImage, depth: DepthImage, mount: Mount) -> "CameraView":
        """Take a picture and its depth. A picture with no lens of its own is taken as registered to the depth."""
        lens = Pinhole.of(colour) if colour.fx else _scaled(Pinhole.of(depth), _width(colour) / _width(depth))
        grey, camera = _shrunk(to_grey(colour.pixels, colour.encoding), lens)
        return cls(depth.stamp, grey, camera, mount, given_depth=depth)

    # Pictures

    @cached_property
    def pyramid(self) -> Bytes:
        """(LEVELS, rows, columns). Each level is half the size of the one before, and lies at the top left."""
        return _pyramid(self.grey)

    @cached_property
    def right_pyramid(self) -> Bytes | None:
        return None if self.right is None else _pyramid(self.right)

    @cached_property
    def contrast(self) -> float:
        """The grey levels by which the pixels of the coarsest level differ from their surroundings, as their RMS."""
        height, width = (side >> (LEVELS - 1) for side in self.grey.shape)
        coarsest = self.pyramid[-1, :height, :width].astype(np.float32)
        return float(np.std(coarsest - cv2.blur(coarsest, (5, 5))))

    @cached_property
    def picture(self) -> ColourImage:
        return self.camera.image(ColourImage, self.stamp, self.grey, "mono8")

    @cached_property
    def features(self) -> Features:
        """The SIFT features that have a depth. They are slow to find."""
        return find_features(self.picture, self.depth)

    # Depth

    @cached_property
    def depth(self) -> DepthImage:
        """Dense depth, which for a stereo camera is slow to find."""
        if self.given_depth:
            return self.given_depth
        assert self.right is not None
        return stereo_depth(self.stamp, self.grey, self.right, self.camera)

    @property
    def inverse_depth_sigma(self) -> float:
        """The noise of one point's inverse depth, per metre."""
        if self.right is None:
            return DEPTH_CAMERA_SIGMA
        return DISPARITY_SIGMA / (self.camera.fx * self.camera.baseline)

    def inverse_depths(self, pixels: Floats) -> Floats:
        """Return the dense depth's inverse at pixels of the picture, given as (..., 2). It is NaN in a hole."""
        depth = self.depth
        height, width = depth.pixels.shape
        columns = np.rint((pixels[..., 0] - self.camera.cx) / self.camera.fx * depth.fx + depth.cx).astype(int)
        rows = np.rint((pixels[..., 1] - self.camera.cy) / self.camera.fy * depth.fy + depth.cy).astype(int)
        millimetres = depth.pixels[rows.clip(0, height - 1), columns.clip(0, width - 1)]
        is_known = (millimetres > 0) & (columns >= 0) & (columns < width) & (rows >= 0) & (rows < height)
        return np.where(is_known, 1000 / np.maximum(millimetres, 1), math.nan)

    # Poses. A camera's pose is that of its optical frame on the map, 4 x 4.

    @cached_property
    def to_base(self) -> Floats:
        return optical_to_base(self.mount)

    @property
    def lever(self) -> Floats:
        """The place on the base under the camera, with the base's heading."""
        return se2.pose(self.mount.x, self.mount.y)

    def camera_pose(self, base: Floats) -> Floats:
        """Return the camera's pose for a base that stands level at a planar pose."""
        return np.asarray(se3.from_planar(base) @ self.to_base)

    def lever_pose(self, camera_pose: Floats) -> Floats:
        """Return the planar pose of `lever`. Unlike the base's own origin, it is not moved by an error in the tilt."""
        heading = se3.to_planar(camera_pose @ se3.inverse(self.to_base))[2]
        return se2.pose(camera_pose[0, 3], camera_pose[1, 3], heading)

    def base_pose(self, camera_pose: Floats) -> Floats:
        return se2.compose(self.lever_pose(camera_pose), se2.inverse(self.lever))


def _width(image: ColourImage | DepthImage) -> int:
    return int(image.pixels.shape[1])


def _shrunk(grey: Bytes, camera: Pinhole) -> tuple[Bytes, Pinhole]:
    """Return a copy of a picture that is at most MAX_WIDTH wide, and its camera."""
    shrink = math.ceil(grey.shape[1] / MAX_WIDTH)
    height = grey.shape[0] // shrink
    width = grey.shape[1] // shrink
    small = cv2.resize(grey[: height * shrink, : width * shrink], (width, height), interpolation=cv2.INTER_AREA)
    return np.asarray(small, np.uint8), _scaled(camera, 1 / shrink)


def _scaled(camera: Pinhole, factor: float) -> Pinhole:
    cx = (camera.cx + 0.5) * factor - 0.5
    cy = (camera.cy + 0.5) * factor - 0.5
    return Pinhole(camera.fx * factor, camera.fy * factor, cx, cy, camera.baseline)


def _pyramid(grey: Bytes) -> Bytes:
    pyramid = np.zeros((LEVELS, *grey.shape), np.uint8)
    pyramid[0] = cv2.GaussianBlur(grey, (5, 5), SMOOTHING)
    image = pyramid[0]
    for level in range(1, LEVELS):
        image = cv2.pyrDown(image)
        pyramid[level, : image.shape[0], : image.shape[1]] = image
    return pyramid

"""Dense depth from a rectified stereo pair."""

import cv2
import numpy as np

from wayfix.core.arrays import Bytes
from wayfix.core.messages import ColourImage, DepthImage, StereoImage
from wayfix.sensors.cameras.pinhole import Pinhole, to_bgr, to_grey

WIDTH = 336  # pixels of an eye that are matched
NEAREST = 0.45  # m
MAX_DISPARITY = 128  # pixels at that width
MIN_DISPARITY = 1  # pixel. Less gives no depth.
DISPARITY_STEPS = 16  # OpenCV searches a multiple of this, and gives its result in sixteenths of a pixel.
MAX_MILLIMETRES = 65535
BLOCK = 5  # pixels, the side of the window that is matched
EDGE_PERCENTILE = 90


def to_rgbd(image: StereoImage) -> tuple[ColourImage, DepthImage]:
    """Return the left eye, and its depth at a lower resolution."""
    left, right = np.hsplit(to_grey(image.pixels, image.encoding), 2)
    return left_eye(image), stereo_depth(image.stamp, left, right, Pinhole.of(image), image.sensor)


def stereo_depth(stamp: int, left: Bytes, right: Bytes, camera: Pinhole, sensor: str = "") -> DepthImage:
    """Return the depth of a left eye at a lower resolution, by semi-global matching."""
    shrink = max(round(left.shape[1] / WIDTH), 1)
    fx = camera.fx / shrink
    fy = camera.fy / shrink
    cx = (camera.cx + 0.5) / shrink - 0.5
    cy = (camera.cy + 0.5) / shrink - 0.5
    widest = min(DISPARITY_STEPS * (int(fx * camera.baseline / NEAREST / DISPARITY_STEPS) + 1), MAX_DISPARITY)

    def prepared(eye: Bytes) -> Bytes:
        """Shrink an eye, and pad it, as the matcher leaves out as many columns on the left as it searches."""
        small = cv2.resize(eye, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
        return np.pad(small, ((0, 0), (widest, 0)))

    matcher = cv2.StereoSGBM.create(
        0, widest, BLOCK, P1=200, P2=800, disp12MaxDiff=1, uniquenessRatio=12, speckleWindowSize=80, speckleRange=1
    )
    disparity = matcher.compute(prepared(left), prepared(right))[:, widest:] / DISPARITY_STEPS
    millimetres = 1000 * fx * camera.baseline / np.maximum(disparity, MIN_DISPARITY)
    is_known = (disparity > MIN_DISPARITY) & (millimetres < MAX_MILLIMETRES)

    # At the left edge, what is near is out of the right eye's sight, and gets the depth of whatever looks like it.
    # So a pixel counts only if the right eye would also see it at the disparity that its row has further in.
    inner = np.percentile(disparity[:, widest // 2 : 2 * widest], EDGE_PERCENTILE, axis=1)
    is_known &= np.arange(disparity.shape[1]) > np.maximum(inner[:, None], disparity) + BLOCK
    pixels = np.where(is_known, millimetres, 0).astype(np.uint16)
    return DepthImage(stamp, pixels, "mono16", fx, fy, cx, cy, sensor)


def left_eye(image: StereoImage) -> ColourImage:
    """Return the left eye in three channels even if it is grey, as dora-yolo takes nothing else."""
    left = to_bgr(np.hsplit(image.pixels, 2)[0], image.encoding)
    return ColourImage(image.stamp, left, "bgr8", image.fx, image.fy, image.cx, image.cy, image.sensor)

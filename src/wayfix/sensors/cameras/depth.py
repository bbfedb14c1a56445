"""Dense depth from a rectified stereo pair."""

import cv2
import numpy as np

from wayfix.core.messages import ColourImage, DepthImage, StereoImage
from wayfix.sensors.cameras.pinhole import to_bgr, to_grey

WIDTH = 336  # pixels of an eye that are matched
NEAREST = 0.45  # m


def to_rgbd(image: StereoImage) -> tuple[ColourImage, DepthImage]:
    """The left eye, and its depth at a lower resolution, by semi-global matching."""
    eyes = np.hsplit(to_grey(image.pixels, image.encoding), 2)
    shrink = max(round(image.pixels.shape[1] / 2 / WIDTH), 1)
    fx, fy = image.fx / shrink, image.fy / shrink
    widest = 16 * min(int(fx * image.baseline / NEAREST / 16) + 1, 8)
    # Padded, as the matcher leaves out as many columns on the left as it searches.
    left, right = (
        np.pad(cv2.resize(eye, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA), ((0, 0), (widest, 0)))
        for eye in eyes
    )
    matcher = cv2.StereoSGBM.create(
        0, widest, 5, P1=200, P2=800, disp12MaxDiff=1, uniquenessRatio=12, speckleWindowSize=80, speckleRange=1
    )
    disparity = matcher.compute(left, right)[:, widest:] / 16
    millimetres = np.where(disparity > 1, 1000 * fx * image.baseline / np.maximum(disparity, 1), 0)
    cx, cy = ((centre + 0.5) / shrink - 0.5 for centre in (image.cx, image.cy))
    pixels = np.where(millimetres < 65535, millimetres, 0).astype(np.uint16)
    return left_eye(image), DepthImage(image.stamp, pixels, "mono16", fx, fy, cx, cy, image.sensor)


def left_eye(image: StereoImage) -> ColourImage:
    """In three channels even if it is grey, as dora-yolo takes nothing else."""
    left = to_bgr(np.hsplit(image.pixels, 2)[0], image.encoding)
    return ColourImage(image.stamp, left, "bgr8", image.fx, image.fy, image.cx, image.cy, image.sensor)

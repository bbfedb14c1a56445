"""SIFT features, for landmarks and for places."""

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.core.messages import Image
from wayfix.sensors.cameras.pinhole import to_grey

WIDTH, MOST = 360, 400  # pixels, as SIFT doubles the picture first; features of a frame


def find_sift(image: Image) -> tuple[Floats, Bytes]:
    """Pixels (u, v) and descriptors."""
    grey = to_grey(image.pixels, image.encoding)
    shrink = min(WIDTH / grey.shape[1], 1.0)
    small = cv2.resize(grey, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    keypoints, descriptors = cv2.SIFT.create(MOST, contrastThreshold=0.02).detectAndCompute(small, None)
    if not keypoints:
        return np.empty((0, 2)), np.empty((0, 128), np.uint8)
    return (np.array([keypoint.pt for keypoint in keypoints]) + 0.5) / shrink - 0.5, descriptors.astype(np.uint8)


def rooted(descriptors: Bytes) -> Floats:
    """Unit vectors whose dot product is the Hellinger kernel."""
    values = descriptors.astype(np.float32)
    return np.asarray(np.sqrt(values / np.maximum(values.sum(axis=1, keepdims=True), 1)))

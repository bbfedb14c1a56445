"""SIFT features, for landmarks and for places."""

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.core.messages import Image
from wayfix.sensors.cameras.pinhole import to_grey

MAX_WIDTH = 360  # pixels that the picture is shrunk to. SIFT doubles it first.
MAX_FEATURES = 400  # of a frame, which bounds the work of matching
MIN_CONTRAST = 0.02  # half of OpenCV's default, as indoor walls are plain


def find_sift(image: Image) -> tuple[Floats, Bytes]:
    """Return the features' pixels (u, v) and their descriptors."""
    grey = to_grey(image.pixels, image.encoding)
    shrink = min(MAX_WIDTH / grey.shape[1], 1.0)
    small = cv2.resize(grey, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    keypoints, descriptors = cv2.SIFT.create(MAX_FEATURES, contrastThreshold=MIN_CONTRAST).detectAndCompute(small, None)
    if not keypoints:
        return np.empty((0, 2)), np.empty((0, 128), np.uint8)
    in_small = np.array([keypoint.pt for keypoint in keypoints])
    return (in_small + 0.5) / shrink - 0.5, descriptors.astype(np.uint8)


def rooted(descriptors: Bytes) -> Floats:
    """Return RootSIFT descriptors: unit vectors whose dot product is the Hellinger kernel."""
    values = descriptors.astype(np.float32)
    return np.asarray(np.sqrt(values / np.maximum(values.sum(axis=1, keepdims=True), 1)))

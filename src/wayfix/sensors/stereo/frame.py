"""A camera's frame with its features, and its matches with another."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self, TypeVar

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Floats, Ints
from wayfix.core.messages import StereoImage
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.sensors.stereo.features import detect
from wayfix.sensors.stereo.matching import bucket, close_circles, count_pairs
from wayfix.sensors.stereo.subpixel import refine

SEARCH_WIDTH = 640  # pixels. Features are found and matched on an image shrunk until an eye is no wider.
FEATURES_ACROSS = 150  # at most, of one filter along a row, so that the work does not grow with the resolution
MIN_FEATURE_GAP = 2  # pixels. The filters are 5 wide, so nearer extrema are of one thing.
BUCKETS_ACROSS = 16  # squares along a row, among which the matches are shared out
MAX_DISPARITY = 0.25  # of the width: about 0.25 m away for a ZED
MIN_REACH = 0.025  # of the width, around where a feature is expected. It allows for bumps and for a poor disparity.
MAX_REACH = 0.16  # of the width. Further off, too many features look alike.
MIN_DEPTH_RATIO = 0.1  # of a point's depth now to that before, which keeps one that has passed the camera finite

# The eyes look swapped if exchanging them gives so many times as many pairs, and so many more than chance could.
SWAPPED_RATIO = 2
SWAPPED_MARGIN = 30


class BaseFrame(ABC):
    """What visual odometry needs of a frame. A point is (u, v, disparity), in pixels of the full image."""

    pixels: Bytes
    """In grey, at full size."""

    def __init__(self, stamp: int, camera: Pinhole, eyes: Sequence[Bytes], threshold: int) -> None:
        self.stamp = stamp
        self.camera = camera
        height, width = eyes[0].shape
        self.shrink = math.ceil(width / SEARCH_WIDTH)
        self.width = width // self.shrink  # of a shrunk eye
        shrunk = np.empty((len(eyes), height // self.shrink, self.width), np.uint8)
        for eye, small in zip(eyes, shrunk, strict=True):
            whole = eye[: small.shape[0] * self.shrink, : small.shape[1] * self.shrink]
            cv2.resize(whole, small.shape[::-1], small, interpolation=cv2.INTER_AREA)
        self.features = detect(shrunk, threshold, radius=max(self.width // FEATURES_ACROSS, MIN_FEATURE_GAP))

    @abstractmethod
    def match(self, new: Self, motion: Floats | None, most: int, spread: float = 0.0) -> Floats:
        """Return rows of a point in this frame and in the new one.

        An expected motion narrows the search. `spread` is the angle in radians by which it may miss a feature.
        """

    @abstractmethod
    def follow(self, new: Self, points: Floats, motion: Floats, offset: float) -> Floats:
        """Return the same for some of this frame's points, whose motion is known well enough to need no search."""

    def normalised(self, matches: Floats, offset: float) -> Floats:
        """Return matches in egomotion's units, with `offset` pixels added to each disparity."""
        zero, focal = self._lens(offset)
        return np.asarray((matches - zero * 2) / (focal * 2))

    def _lens(self, offset: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Return the zero and the unit of u, v and disparity."""
        return (self.camera.cx, self.camera.cy, -offset), (self.camera.fx, self.camera.fy, self.camera.fx)

    def _seeds(self) -> Ints:
        """Return the features in the order in which they are to be matched."""
        return bucket(self.features, max(self.width // BUCKETS_ACROSS, 1))

    def _search_window(self, motion: Floats | None, spread: float) -> tuple[Floats, float]:
        """Return the homography to where a feature is expected, and the reach about there, both in shrunk pixels."""
        widest = MAX_REACH * self.width
        if motion is None:
            return np.eye(3, 4), widest
        lens = self.camera.matrix() / [[self.shrink], [self.shrink], [1]]
        homography = lens @ np.column_stack([motion[:, :3] @ np.linalg.inv(lens), motion[:, 3] / lens[0, 0]])
        return homography, min(max(spread * self.camera.fx / self.shrink, MIN_REACH * self.width), widest)

    def _at_full_size(self, shrunk: Ints) -> Floats:
        return np.asarray(shrunk * self.shrink + (self.shrink - 1) / 2)

    def _moved(self, points: Floats, motion: Floats, offset: float) -> Floats:
        """Return where points are seen after a motion."""
        zero, focal = self._lens(offset)
        rays = (points - zero) / focal
        x, y, z = motion[:3, :2] @ rays[:, :2].T + motion[:3, 2:3] + motion[:3, 3:] * rays[:, 2]
        return np.asarray(np.array([x, y, rays[:, 2]]).T / np.maximum(z, MIN_DEPTH_RATIO)[:, None] * focal + zero)


AnyFrame = TypeVar("AnyFrame", bound=BaseFrame)


class Frame(BaseFrame):
    """A rectified stereo pair."""

    def __init__(self, image: StereoImage, threshold: int) -> None:
        self.pixels = image.pixels.copy()
        super().__init__(image.stamp, Pinhole.of(image), np.hsplit(self.pixels, 2), threshold)

    def looks_swapped(self) -> bool:
        """Return whether far more features pair up with the eyes exchanged."""
        usual = count_pairs(self.features, -MAX_DISPARITY * self.width)
        exchanged = count_pairs(self.features, MAX_DISPARITY * self.width)
        return exchanged > SWAPPED_RATIO * usual + SWAPPED_MARGIN

    def match(self, new: Self, motion: Floats | None, most: int, spread: float = 0.0) -> Floats:
        homography, reach = self._search_window(motion, spread)
        widest = int(MAX_DISPARITY * self.width)
        rough = close_circles(self.features, new.features, self._seeds(), homography, widest, reach, most)
        return refine(self.pixels, new.pixels, self._at_full_size(rough))

    def follow(self, new: Self, points: Floats, motion: Floats, offset: float) -> Floats:
        rough = np.hstack([points, self._moved(points, motion, offset)])
        rough[:, 2::3] = rough[:, ::3] - rough[:, 2::3]  # from disparities to the right eye's columns
        return refine(self.pixels, new.pixels, rough)

"""A stereo pair with its features, and its matches with another."""

import math

import cv2
import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import StereoImage
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.sensors.stereo.features import detect
from wayfix.sensors.stereo.matching import bucket, close_circles, count_pairs
from wayfix.sensors.stereo.subpixel import refine

SEARCH_WIDTH = 640  # features are found and matched on an image shrunk until an eye is no wider
NEAREST = 0.25  # the largest disparity, as a share of the width
MIN_REACH = 0.025  # of the width, around where a feature is expected. It allows for bumps and for a poor disparity.
MAX_REACH = 0.16  # of the width. Further off, too many features look alike.


class Frame:
    def __init__(self, image: StereoImage, threshold: int) -> None:
        self.stamp, self.camera, self.pixels = image.stamp, Pinhole.of(image), image.pixels.copy()
        height, width = self.pixels.shape[0], self.pixels.shape[1] // 2
        self.shrink = math.ceil(width / SEARCH_WIDTH)
        eyes = np.empty((2, height // self.shrink, width // self.shrink), np.uint8)
        for eye, small in zip(np.hsplit(self.pixels, 2), eyes, strict=True):
            whole = eye[: small.shape[0] * self.shrink, : small.shape[1] * self.shrink]
            cv2.resize(whole, small.shape[::-1], small, interpolation=cv2.INTER_AREA)
        self.width, self.features = eyes.shape[2], detect(eyes, threshold, radius=max(eyes.shape[2] // 150, 2))

    def looks_swapped(self) -> bool:
        """Whether far more features pair up with the eyes exchanged."""
        usual, exchanged = (count_pairs(self.features, side * NEAREST * self.width) for side in (-1, 1))
        return exchanged > 2 * usual + 30

    def match(self, new: "Frame", motion: Floats | None, most: int, spread: float = 0.0) -> Floats:
        """Rows of (u, v, disparity) in this frame and in the new one.

        An expected motion narrows the search. `spread` is the angle in radians by which it may miss a feature.
        """
        homography: Floats = np.eye(3, 4)
        if motion is not None:
            lens = self.camera.matrix() / [[self.shrink], [self.shrink], [1]]
            homography = lens @ np.column_stack([motion[:, :3] @ np.linalg.inv(lens), motion[:, 3] / lens[0, 0]])
        seeds = bucket(self.features, self.width // 16)
        reach = MAX_REACH * self.width
        if motion is not None:
            reach = min(max(spread * self.camera.fx / self.shrink, MIN_REACH * self.width), reach)
        rough = close_circles(self.features, new.features, seeds, homography, int(NEAREST * self.width), reach, most)
        return refine(self.pixels, new.pixels, rough * self.shrink + (self.shrink - 1) / 2)

    def follow(self, new: "Frame", points: Floats, motion: Floats, offset: float) -> Floats:
        """The same for rows of (u, v, disparity) whose motion is known well enough to need no search."""
        zero, focal = self._lens(offset)
        rays = (points - zero) / focal
        x, y, z = motion[:3, :2] @ rays[:, :2].T + motion[:3, 2:3] + motion[:3, 3:] * rays[:, 2]
        rough = np.hstack([points, np.array([x, y, rays[:, 2]]).T / np.maximum(z, 0.1)[:, None] * focal + zero])
        rough[:, 2::3] = rough[:, ::3] - rough[:, 2::3]
        return refine(self.pixels, new.pixels, rough)

    def normalised(self, matches: Floats, offset: float) -> Floats:
        """In egomotion's units, with `offset` pixels added to each disparity."""
        zero, focal = self._lens(offset)
        return np.asarray((matches - zero * 2) / (focal * 2))

    def _lens(self, offset: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return (self.camera.cx, self.camera.cy, -offset), (self.camera.fx, self.camera.fy, self.camera.fx)

"""Visual odometry for an RGB-D camera. Its depth is read as the disparity of a second eye that is not there."""

from typing import Self

import cv2
import numpy as np

from wayfix.core.arrays import Floats, Ints, kernel
from wayfix.core.messages import ColourImage, DepthImage, VisualMotion
from wayfix.core.robot import Mount
from wayfix.sensors.cameras.pinhole import Pinhole, to_grey
from wayfix.sensors.stereo.frame import BaseFrame
from wayfix.sensors.stereo.matching import match_both_ways
from wayfix.sensors.stereo.odometry import StereoVoSettings, VisualOdometry
from wayfix.sensors.stereo.subpixel import refine_places

# Depth cameras triangulate over 5 to 12 cm, so at this baseline their noise is about that of a matched disparity.
VIRTUAL_BASELINE = 0.075  # m

# A feature's depth is the mean of 3 x 3 samples. Where they differ, it is on an outline, which is no fixed point.
SAMPLE_GAP = 2  # pixels of the depth image
MAX_DEPTH_STEP = 0.1  # as a share of the depth. A floor 5 m ahead of a low camera changes about as much.


class RgbdFrame(BaseFrame):
    """A picture and its depth, which may differ in lens and in size."""

    def __init__(self, colour: ColourImage, depth: DepthImage, threshold: int) -> None:
        self.pixels = to_grey(colour.pixels, colour.encoding).copy()
        self._millimetres = depth.pixels.copy()
        self._depth_camera = Pinhole.of(depth)
        super().__init__(colour.stamp, _colour_camera(colour, depth), [self.pixels], threshold)
        places = self._at_full_size(self.features.points[:, :2])
        self._points = np.column_stack([places, self._disparities(places)])  # one for each feature

    def match(self, new: Self, motion: Floats | None, most: int, spread: float = 0.0) -> Floats:
        homography, reach = self._search_window(motion, spread)
        seeds = self._seeds()
        seeds = seeds[self._points[seeds, 2] > 0]
        disparities = self._points[seeds, 2] / self.shrink
        before, now = match_both_ways(self.features, new.features, seeds, disparities, homography, reach, most).T
        rough = np.hstack([self._points[before], new._points[now]])
        return self._refined(new, rough[rough[:, 5] > 0])

    def follow(self, new: Self, points: Floats, motion: Floats, offset: float) -> Floats:
        return self._refined(new, np.hstack([points, self._moved(points, motion, offset)]))

    def _refined(self, new: Self, rough: Floats) -> Floats:
        """Return the matches that hold up, each with the new frame's disparity at the place where it ends."""
        matches = refine_places(self.pixels, new.pixels, rough)
        matches[:, 5] = new._disparities(matches[:, 3:5])
        return matches[matches[:, 5] > 0]

    def _disparities(self, places: Floats) -> Floats:
        """Return the disparity at each (u, v) of the picture, or 0 where it has no sound depth."""
        camera = self.camera
        lens = self._depth_camera
        in_depth = (places - (camera.cx, camera.cy)) * (lens.fx / camera.fx, lens.fy / camera.fy) + (lens.cx, lens.cy)
        pixels = np.rint(in_depth).astype(np.int64, order="C")
        return camera.fx * camera.baseline * _inverse_depths(self._millimetres, pixels)


class RgbdVo(VisualOdometry[RgbdFrame]):
    """Visual odometry on pictures with depth."""

    def step(self, colour: ColourImage, depth: DepthImage, mount: Mount, wheels: Floats | None = None) -> VisualMotion:
        """Return the motion since the last frame. `wheels` is the base's planar step since then, if it is known.

        The depth must state its lens, as that from `RgbdFrames` does.
        """
        return self._track(RgbdFrame(colour, depth, self.settings.threshold), mount, wheels)

    def _remedy(self) -> str:
        return "Check that it has depth for what it sees, that the depth is aligned with the picture"


def warm_up_rgbd() -> None:
    """Run on made-up frames, so that the kernels are compiled before the robot moves."""
    rng = np.random.default_rng(0)
    vo = RgbdVo(StereoVoSettings(), rng)
    camera = Pinhole(100.0, 100.0, 80.0, 50.0)
    wall = cv2.blur(rng.integers(0, 256, (100, 200), np.uint8), (3, 3))
    for left in (0, 4, 8):
        colour = camera.image(ColourImage, left, wall[:, left : left + 160], "mono8")
        depth = camera.image(DepthImage, left, np.full((100, 160), 1000, np.uint16), "mono16")
        vo.step(colour, depth, Mount())


def _colour_camera(colour: ColourImage, depth: DepthImage) -> Pinhole:
    """Return the picture's lens, with the virtual baseline. A picture that states none is registered to the depth."""
    if colour.fx:
        return Pinhole(colour.fx, colour.fy, colour.cx, colour.cy, VIRTUAL_BASELINE)
    across = colour.pixels.shape[1] / depth.pixels.shape[1]
    down = colour.pixels.shape[0] / depth.pixels.shape[0]
    cx = (depth.cx + 0.5) * across - 0.5
    cy = (depth.cy + 0.5) * down - 0.5
    return Pinhole(depth.fx * across, depth.fy * down, cx, cy, VIRTUAL_BASELINE)


@kernel
def _inverse_depths(millimetres: Ints, pixels: Ints) -> Floats:
    """Return one over the depth in metres at each (u, v), or 0 at a hole, an outline or the border."""
    height, width = millimetres.shape
    inverse = np.zeros(len(pixels))
    for i in range(len(pixels)):
        u = pixels[i, 0]
        v = pixels[i, 1]
        if not (SAMPLE_GAP <= u < width - SAMPLE_GAP and SAMPLE_GAP <= v < height - SAMPLE_GAP):
            continue
        nearest = np.inf
        farthest = 0.0
        total = 0.0
        for row in (v - SAMPLE_GAP, v, v + SAMPLE_GAP):
            for column in (u - SAMPLE_GAP, u, u + SAMPLE_GAP):
                metres = millimetres[row, column] / 1000
                nearest = min(nearest, metres)
                farthest = max(farthest, metres)
                total += metres
        if farthest - nearest < MAX_DEPTH_STEP * nearest:
            inverse[i] = 9 / total
    return inverse

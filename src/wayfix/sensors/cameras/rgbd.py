"""Pairing an RGB-D camera's two streams."""

import dataclasses
import logging

from wayfix.core.messages import SECOND, ColourImage, DepthImage
from wayfix.core.robot import Mount, Robot
from wayfix.sensors.cameras.calibration import RGBD
from wayfix.sensors.cameras.camera_info import read_camera_info

log = logging.getLogger(__name__)


def with_lens(depth: DepthImage, robot: Robot) -> DepthImage | None:
    """Depth with no lens gets the robot file's. None for depth that cannot be used."""
    if depth.encoding != "mono16":
        log.warning(f"Depth in {depth.encoding} is skipped: it must be mono16 millimetres.")
        return None
    if depth.fx:
        return depth
    lens = read_camera_info(robot.calibration(depth.sensor or RGBD)[0]).camera
    return dataclasses.replace(depth, fx=lens.fx, fy=lens.fy, cx=lens.cx, cy=lens.cy)


class RgbdFrames:
    """The latest picture and depth, copied out of shared memory."""

    def __init__(self, robot: Robot) -> None:
        self.robot, self._fresh = robot, set[str]()
        self.colour: ColourImage | None = None
        self.depth: DepthImage | None = None

    def add(self, image: ColourImage | DepthImage) -> None:
        if isinstance(image, ColourImage):
            self.colour = dataclasses.replace(image, pixels=image.pixels.copy())
            self._fresh.add("colour")
        elif depth := with_lens(image, self.robot):
            self.depth = dataclasses.replace(depth, pixels=depth.pixels.copy())
            self._fresh.add("depth")

    def take(self) -> tuple[ColourImage, DepthImage] | None:
        """Each pair once."""
        colour, depth = self.colour, self.depth
        if colour and depth and len(self._fresh) == 2 and abs(colour.stamp - depth.stamp) < SECOND // 15:
            self._fresh.clear()
            return colour, depth
        return None

    def mount(self) -> Mount:
        return self.robot.mount((self.depth and self.depth.sensor) or RGBD)

"""Pairing an RGB-D camera's two streams."""

import dataclasses
import logging

from wayfix.cameras.calibration import RGBD
from wayfix.cameras.camera_info import read_camera_info
from wayfix.messages import SECOND, ColourImage, DepthImage
from wayfix.robot import Mount, Robot

log = logging.getLogger(__name__)


class RgbdFrames:
    """The latest picture and depth, copied out of shared memory. Depth with no lens gets the robot file's."""

    def __init__(self, robot: Robot) -> None:
        self.robot, self._fresh = robot, set[str]()
        self.colour: ColourImage | None = None
        self.depth: DepthImage | None = None

    def add(self, image: ColourImage | DepthImage) -> None:
        if isinstance(image, ColourImage):
            self.colour = dataclasses.replace(image, pixels=image.pixels.copy())
            self._fresh.add("colour")
        elif image.encoding != "mono16":
            log.warning(f"Depth in {image.encoding} is skipped: it must be mono16 millimetres.")
        else:
            lens = {} if image.fx else vars(read_camera_info(self.robot.calibration(image.sensor or RGBD)[0]).camera)
            lens = {key: value for key, value in lens.items() if key != "baseline"}
            self.depth = dataclasses.replace(image, pixels=image.pixels.copy(), **lens)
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

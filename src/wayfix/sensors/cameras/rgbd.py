"""Pairing an RGB-D camera's two streams."""

import dataclasses
import logging

from wayfix.core.messages import SECOND, ColourImage, DepthImage
from wayfix.core.robot import Mount, Robot
from wayfix.sensors.cameras.calibration import RGBD
from wayfix.sensors.cameras.camera_info import read_camera_info

log = logging.getLogger(__name__)

MAX_SKEW = SECOND // 15  # between a picture and its depth: one frame of a slow camera


def with_lens(depth: DepthImage, robot: Robot) -> DepthImage | None:
    """Return the depth with its own lens or else the robot file's; or None, with a warning, if it cannot be used."""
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
        self.robot = robot
        self._fresh = set[str]()  # the streams with an image that has not been taken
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
        """Return the latest picture and depth, if both are new and of one moment."""
        if (
            self.colour
            and self.depth
            and len(self._fresh) == 2
            and abs(self.colour.stamp - self.depth.stamp) < MAX_SKEW
        ):
            self._fresh.clear()
            return self.colour, self.depth
        return None

    def mount(self) -> Mount:
        return self.robot.mount(self._sensor())

    def mount_or_origin(self) -> Mount:
        """Return the camera's mount. A camera that has none, such as a hand-held one, is at the base's origin."""
        return self.robot.mounts.get(self._sensor().lower(), Mount())

    def _sensor(self) -> str:
        return (self.depth and self.depth.sensor) or RGBD

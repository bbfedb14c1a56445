"""Finds people in RGB-D frames, or places another detector's boxes, so that the laser can discount them."""

import dataclasses
import logging

import wayfix
from wayfix import Boxes, ColourImage, DepthImage, People
from wayfix.cameras.calibration import RGBD
from wayfix.cameras.camera_info import read_camera_info
from wayfix.messages import SECOND
from wayfix.people.detector import PeopleDetector, PeopleSettings, locate_boxes

log = logging.getLogger("wayfix.people")


class Operator(wayfix.Operator):
    inputs = {"colour": ColourImage, "depth": DepthImage, "boxes": Boxes}
    optional = ("boxes",)
    outputs = {"people": People}
    settings: PeopleSettings

    def setup(self) -> None:
        self.detector = PeopleDetector(self.settings, self.rng)
        self.colour: ColourImage | None = None
        self.depth: DepthImage | None = None
        self.fresh: set[str] = set()

    def on_colour(self, image: ColourImage) -> None:
        self.colour = dataclasses.replace(image, pixels=image.pixels.copy())
        self.fresh.add("colour")

    def on_depth(self, image: DepthImage) -> None:
        if image.encoding != "mono16":
            log.warning(f"Depth in {image.encoding} is skipped: it must be mono16 millimetres.")
            return
        lens = {} if image.fx else vars(read_camera_info(self.robot.calibration(image.sensor or RGBD)[0]).camera)
        lens = {key: value for key, value in lens.items() if key != "baseline"}
        self.depth = dataclasses.replace(image, pixels=image.pixels.copy(), **lens)
        self.fresh.add("depth")

    def on_boxes(self, boxes: Boxes) -> None:
        if self.colour and self.depth:
            self.send(
                "people", locate_boxes(boxes, self.colour, self.depth, self.robot.mount(self.depth.sensor or RGBD))
            )

    def settle(self, stamp: int) -> None:
        colour, depth = self.colour, self.depth
        if colour and depth and len(self.fresh) == 2 and abs(colour.stamp - depth.stamp) < SECOND // 15:
            self.fresh.clear()
            if not self.is_wired("boxes"):
                self.send("people", self.detector.detect(colour, depth, self.robot.mount(depth.sensor or RGBD)))


if __name__ == "__main__":
    Operator.run()

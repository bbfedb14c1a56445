"""Finds people in RGB-D frames, or places another detector's boxes, so that the laser can discount them."""

import wayfix
from wayfix import Boxes, ColourImage, DepthImage, People
from wayfix.library import PeopleDetector, PeopleSettings, RgbdFrames, locate_boxes


class Operator(wayfix.Operator):
    inputs = {"colour": ColourImage, "depth": DepthImage, "boxes": Boxes}
    optional = ("boxes",)
    outputs = {"people": People}
    settings: PeopleSettings

    def setup(self) -> None:
        self.detector = None if self.is_wired("boxes") else PeopleDetector(self.settings, self.rng)
        self.frames = RgbdFrames(self.robot)

    def on_other(self, port: str, image: ColourImage | DepthImage) -> None:
        self.frames.add(image)

    def on_boxes(self, boxes: Boxes) -> None:
        if self.frames.colour and self.frames.depth:
            self.send("people", locate_boxes(boxes, self.frames.colour, self.frames.depth, self.frames.mount()))

    def settle(self, stamp: int) -> None:
        frame = self.frames.take()
        if frame and self.detector:
            self.send("people", self.detector.detect(*frame, self.frames.mount()))


if __name__ == "__main__":
    Operator.run()

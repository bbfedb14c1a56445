"""Makes a stereo camera an RGB-D one, by semi-global matching on the CPU."""

from pydantic import Field

import wayfix
from wayfix import ColourImage, DepthImage, StereoImage
from wayfix.library import SECOND, Rectifier, to_rgbd


class Settings(wayfix.Settings):
    max_rate: float = Field(10.0, gt=0)
    """Frames a second."""


class Operator(wayfix.Operator):
    inputs = {"stereo": StereoImage}
    outputs = {"colour": ColourImage, "depth": DepthImage}
    settings: Settings

    def setup(self) -> None:
        self.rectifier = Rectifier(self.robot)
        self.done = -SECOND

    def on_stereo(self, frame: StereoImage) -> None:
        if abs(frame.stamp - self.done) >= 0.9 * SECOND / self.settings.max_rate and (
            image := self.rectifier.rectified(frame)
        ):
            self.done = frame.stamp
            for port, message in zip(self.outputs, to_rgbd(image), strict=True):
                self.send(port, message)


if __name__ == "__main__":
    Operator.run()

"""Visual odometry for an RGB-D camera: the base's motion from frame to frame, with the evidence for it."""

import wayfix
from wayfix import ColourImage, DepthImage, Odometry, VisualMotion
from wayfix.library import CalibrationWatch, RgbdFrames, RgbdVo, StereoVoSettings, WheelSteps, warm_up_rgbd


class Operator(wayfix.Operator):
    inputs = {"wheels": Odometry, "colour": ColourImage, "depth": DepthImage}
    optional = ("wheels",)
    outputs = {"motion": VisualMotion}
    settings: StereoVoSettings

    def setup(self) -> None:
        self.frames = RgbdFrames(self.robot)
        self.vo = RgbdVo(self.settings, self.rng)
        self.watch = CalibrationWatch(self.robot, in_background=not self.replaying)
        self.wheels = WheelSteps()

    def open(self) -> None:
        if not self.replaying:
            warm_up_rgbd()

    def on_wheels(self, odometry: Odometry) -> None:
        self.wheels.add(odometry)
        self.watch.add_wheels(odometry)

    def on_other(self, port: str, image: ColourImage | DepthImage) -> None:
        self.frames.add(image)

    def settle(self, stamp: int) -> None:
        frame = self.frames.take()
        if frame:
            colour, depth = frame
            mount = self.frames.mount_or_origin()
            motion = self.vo.step(colour, depth, mount, self.wheels.step_to(colour.stamp))
            self.send("motion", motion)
            self.watch.add_vision(motion, mount, "the RGB-D camera")


if __name__ == "__main__":
    Operator.run()

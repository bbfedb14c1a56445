"""Stereo visual odometry: the base's motion from frame to frame, with the evidence for it."""

import wayfix
from wayfix import Odometry, StereoImage, VisualMotion
from wayfix.library import CalibrationWatch, Rectifier, StereoVo, StereoVoSettings, WheelSteps, warm_up


class Operator(wayfix.Operator):
    inputs = {"wheels": Odometry, "stereo": StereoImage}
    optional = ("wheels",)
    outputs = {"motion": VisualMotion}
    settings: StereoVoSettings

    def setup(self) -> None:
        self.rectifier = Rectifier(self.robot)
        self.vo = StereoVo(self.settings, self.rng)
        self.watch = CalibrationWatch(self.robot, in_background=not self.replaying)
        self.wheels = WheelSteps()

    def open(self) -> None:
        if not self.replaying:
            warm_up()

    def on_wheels(self, odometry: Odometry) -> None:
        self.wheels.add(odometry)
        self.watch.add_wheels(odometry)

    def on_stereo(self, frame: StereoImage) -> None:
        image = self.rectifier.rectified(frame)
        if image:
            mount = self.robot.mount(image.sensor)
            motion = self.vo.step(image, mount, self.wheels.step_to(image.stamp))
            self.send("motion", motion)
            self.watch.add_vision(motion, mount)


if __name__ == "__main__":
    Operator.run()

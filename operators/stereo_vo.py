"""Stereo visual odometry: the base's motion from frame to frame, with the evidence for it."""

import wayfix
from wayfix import Odometry, StereoImage, VisualMotion
from wayfix.library import CalibrationWatch, Floats, OdometryTrack, Rectifier, StereoVo, StereoVoSettings, se2, warm_up


class Operator(wayfix.Operator):
    inputs = {"wheels": Odometry, "stereo": StereoImage}
    optional = ("wheels",)
    outputs = {"motion": VisualMotion}
    settings: StereoVoSettings

    def setup(self) -> None:
        self.rectifier, self.vo = Rectifier(self.robot), StereoVo(self.settings, self.rng)
        self.wheels, self.watch = OdometryTrack(), CalibrationWatch(self.robot, in_background=not self.replaying)
        self.wheels_then: Floats | None = None

    def open(self) -> None:
        if not self.replaying:
            warm_up()

    def on_wheels(self, odometry: Odometry) -> None:
        self.wheels.add(odometry)
        self.watch.add_wheels(odometry)

    def on_stereo(self, frame: StereoImage) -> None:
        if image := self.rectifier.rectified(frame):
            then, self.wheels_then = self.wheels_then, self.wheels.at(image.stamp) if self.wheels else None
            prior = None if then is None or self.wheels_then is None else se2.between(then, self.wheels_then)
            motion = self.vo.step(image, mount := self.robot.mount(image.sensor), prior)
            self.send("motion", motion)
            self.watch.add_vision(motion, mount)


if __name__ == "__main__":
    Operator.run()

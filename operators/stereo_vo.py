"""Stereo visual odometry: the base's motion from frame to frame, with the evidence for it."""

import wayfix
from wayfix import Odometry, StereoImage, VisualMotion
from wayfix.library import CalibrationWatch, Floats, Rectifier, StereoVo, StereoVoSettings, WheelSteps, warm_up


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
            motion = self.vo.step(image, mount, self.wheel_step(image.stamp))
            self.send("motion", motion)
            self.watch.add_vision(motion, mount)

    def wheel_step(self, stamp: int) -> Floats | None:
        """Return the wheels' step from the last frame to this stamp, or None if they were silent at either."""
        return self.wheels.step_to(stamp)


if __name__ == "__main__":
    Operator.run()

"""Localizes a stereo or an RGB-D camera on the site's key frames. It needs no start pose, and recovers when carried."""

import math

from wayfix import ColourImage, DepthImage, Estimate, Odometry, Reset, StereoImage
from wayfix.library import (
    SECOND,
    CameraView,
    Floats,
    Mount,
    PictureMatches,
    Rectifier,
    RgbdFrames,
    SearchingLocalizer,
    VisualMap,
    VisualMapSettings,
    picture_matches,
    warm_up_visual_map,
)

MATCHES_PERIOD = SECOND // 2  # between the pictures that are sent for people to look at


class Operator(SearchingLocalizer):
    inputs = {
        "odometry": Odometry,
        "hint": Estimate,
        "reset": Reset,
        "stereo": StereoImage,
        "colour": ColourImage,
        "depth": DepthImage,
    }
    optional = ("odometry", "stereo", "colour", "depth")
    needs_one_of = ("stereo", "depth")
    outputs = {"estimate": Estimate, "matches": PictureMatches}
    layers = ("keyframes",)
    settings: VisualMapSettings
    method: VisualMap | None

    def setup(self) -> None:
        self.method = None if self.is_idle() else VisualMap(self.site.keyframes, self.rng)
        self.rectifier = Rectifier(self.robot)
        self.frames = RgbdFrames(self.robot)
        self.looked = -math.inf  # the stamp of the last frame that was used
        self.shown = -math.inf  # and of the last that was sent on

    def open(self) -> None:
        super().open()
        if self.method and not self.replaying:
            warm_up_visual_map(self.method.atlas)

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        if self.method:
            self.method.start_at(pose, covariance)

    def on_reset(self, reset: Reset) -> None:
        if self.method:
            self.method.forget()
        super().on_reset(reset)

    def on_stereo(self, frame: StereoImage) -> None:
        image = self.rectifier.rectified(frame) if self.is_due(frame.stamp) else None
        if image:
            self.look(CameraView.of_stereo(image, self.robot.mounts.get(image.sensor, Mount())))

    def on_other(self, port: str, image: ColourImage | DepthImage) -> None:
        if self.is_wired("stereo") or not self.is_due(image.stamp):
            return
        self.frames.add(image)
        frame = self.frames.take()
        if frame:
            self.look(CameraView.of_rgbd(*frame, self.frames.mount_or_origin()))

    def is_due(self, stamp: int) -> bool:
        return self.method is not None and abs(stamp - self.looked) >= 0.95 * SECOND / self.settings.max_rate

    def look(self, view: CameraView) -> None:
        assert self.method
        moment = self.moment_at(view.stamp)
        estimate = self.locate(lambda method: method.step(view, moment))
        self.looked = view.stamp
        self.publish(estimate)
        if self.is_wired("matches") and abs(view.stamp - self.shown) >= MATCHES_PERIOD:
            self.shown = view.stamp
            self.send("matches", picture_matches(view, self.method.fit, estimate.status))


if __name__ == "__main__":
    Operator.run()

"""Finds vertical edges and their depth: often where a corner of the map can be in view, and elsewhere now and then."""

import math

import numpy as np
from pydantic import Field

import wayfix
from wayfix import Edges, Estimate, Odometry, Status, StereoImage
from wayfix.library import (
    SECOND,
    EdgeSettings,
    Mount,
    OdometryTrack,
    Pinhole,
    Rectifier,
    expected_error,
    find_edges,
    se2,
)


class Settings(EdgeSettings):
    max_rate: float = Field(8.0, gt=0)
    """Frames a second that are looked at; a quarter of them where only walls can be in view."""


class Operator(wayfix.Operator):
    inputs = {"odometry": Odometry, "hint": Estimate, "stereo": StereoImage}
    optional = ("odometry",)
    outputs = {"edges": Edges}
    layers = ("corners",)
    settings: Settings

    def setup(self) -> None:
        self.rectifier, self.track = Rectifier(self.robot), OdometryTrack()
        self.hint: Estimate | None = None
        self.looked, self.looks, self.corners = -SECOND, 0, self.site.corners

    def open(self) -> None:
        if not self.replaying:  # compile the kernels before the robot moves
            find_edges(
                Pinhole(100.0, 100.0, 50.0, 50.0, 0.1).stereo_image(0, np.zeros((100, 200), np.uint8)),
                Mount(),
                self.settings,
            )

    def on_odometry(self, odometry: Odometry) -> None:
        self.track.add(odometry)

    def on_hint(self, hint: Estimate) -> None:
        self.hint = hint

    def on_stereo(self, frame: StereoImage) -> None:
        if abs(frame.stamp - self.looked) < SECOND / self.settings.max_rate:
            return
        self.looked, self.looks = frame.stamp, self.looks + 1
        if (image := self.rectifier.rectified(frame)) and (self.looks % 4 == 0 or self.may_see_a_corner(image)):
            self.send("edges", find_edges(image, self.robot.mount(image.sensor), self.settings))

    def may_see_a_corner(self, image: StereoImage) -> bool:
        hint, mount = self.hint, self.robot.mount(image.sensor)
        if hint is None or hint.status is Status.LOST:
            return True
        base = se2.compose(hint.pose, se2.between(self.track.at(hint.stamp), self.track.at(image.stamp)))
        eye, margin = (
            se2.compose(base, se2.pose(mount.x, mount.y, mount.yaw)),
            0.3 + 2 * expected_error(hint.covariance),
        )
        return bool(self.corners.in_view(eye, math.atan(image.cx / image.fx), self.settings.max_depth, margin))


if __name__ == "__main__":
    Operator.run()

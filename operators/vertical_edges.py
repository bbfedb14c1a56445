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

WALL_VIEW_EVERY = 4  # looks. Edges on walls prove less than corners, so they get less of the time.
MIN_POSE_MARGIN = 0.3  # m that the hint may be off, besides twice its expected error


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
        self.rectifier = Rectifier(self.robot)
        self.corners = None if self.is_idle() else self.site.corners
        self.track = OdometryTrack()
        self.hint: Estimate | None = None
        self.looked = -SECOND  # the stamp of the last look
        self.looks = 0

    def open(self) -> None:
        if self.corners and not self.replaying:  # compile the kernels before the robot moves
            blank = Pinhole(100.0, 100.0, 50.0, 50.0, 0.1).stereo_image(0, np.zeros((100, 200), np.uint8))
            find_edges(blank, Mount(), self.settings)

    def on_odometry(self, odometry: Odometry) -> None:
        self.track.add(odometry)

    def on_hint(self, hint: Estimate) -> None:
        self.hint = hint

    def on_stereo(self, frame: StereoImage) -> None:
        if not self.corners or abs(frame.stamp - self.looked) < SECOND / self.settings.max_rate:
            return
        self.looked = frame.stamp
        self.looks += 1
        image = self.rectifier.rectified(frame)
        if image and (self.looks % WALL_VIEW_EVERY == 0 or self.may_see_a_corner(image)):
            self.send("edges", find_edges(image, self.robot.mount(image.sensor), self.settings))

    def may_see_a_corner(self, image: StereoImage) -> bool:
        """Return whether a corner can be in view from the hinted pose. With no hint, any can."""
        assert self.corners
        hint = self.hint
        mount = self.robot.mount(image.sensor)
        if hint is None or hint.status is Status.LOST:
            return True
        base = se2.compose(hint.pose, se2.between(self.track.at(hint.stamp), self.track.at(image.stamp)))
        eye = se2.compose(base, se2.pose(mount.x, mount.y, mount.yaw))
        margin = MIN_POSE_MARGIN + 2 * expected_error(hint.covariance)
        half_angle = math.atan(image.cx / image.fx)
        return bool(self.corners.in_view(eye, half_angle, self.settings.max_depth, margin))


if __name__ == "__main__":
    Operator.run()

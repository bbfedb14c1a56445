"""Localizes by depth: matches each cloud to the site's normal distributions, from a start pose or a hint."""

import numpy as np
from pydantic import Field

from wayfix import DepthImage, EvidenceLocalizer
from wayfix.library import (
    BELIEVED,
    RGBD,
    Matcher,
    OdometryNoise,
    depth_points,
    evidence_of,
    expected_error,
    optical_to_base,
    se3,
    with_lens,
)

LASTS = 0.5  # s for which the view is much the same


class Settings(OdometryNoise):
    max_rate: float = Field(10.0, gt=0)
    """Frames a second that are matched."""
    points: int = Field(5000, ge=100, le=200_000)
    """Of each frame."""
    max_range: float = Field(8.0, gt=0)
    """Deeper pixels are dropped. In metres."""


class Operator(EvidenceLocalizer):
    inputs = EvidenceLocalizer.inputs | {"depth": DepthImage}
    layers = ("cloud",)
    settings: Settings

    def setup(self) -> None:
        self.matcher, self.looked = None if self.is_idle() else Matcher(self.site.cloud.cubes), -1e9

    def open(self) -> None:
        super().open()
        if self.matcher and not self.replaying:
            self.matcher.match(self.matcher.fine.cells[:100, :3], np.eye(4))

    def on_depth(self, image: DepthImage) -> None:
        if not self.matcher or abs(self.now() - self.looked) < 0.95 / self.settings.max_rate:
            return
        self.looked, guess, depth = self.now(), self.predict(image.stamp), with_lens(image, self.robot)
        if depth and guess.status in BELIEVED:  # from a worse guess some other wall would fit as well
            camera = optical_to_base(self.robot.mount(depth.sensor or RGBD))
            points = depth_points(depth, camera, self.settings.points, self.settings.max_range)
            doubt = 2 * (expected_error(guess.covariance) + 3 * guess.covariance[2, 2] ** 0.5)
            match = self.matcher.match(points, se3.from_planar(guess.pose), doubt)
            self.observe(depth.stamp, evidence_of(match, self.site.cloud.errors).of(lasts=LASTS))


if __name__ == "__main__":
    Operator.run()

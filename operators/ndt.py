"""Localizes by depth or a 3-D lidar: matches each cloud to the site's normal distributions, from a start or a hint."""

import numpy as np
from pydantic import Field

from wayfix import DepthImage, Estimate, EvidenceLocalizer, Odometry, PointCloud
from wayfix.library import (
    BELIEVED,
    RGBD,
    Floats,
    Matcher,
    OdometryNoise,
    OdometryTrack,
    Terrain,
    depth_points,
    evidence_of,
    expected_error,
    lidar_points,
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
    """Deeper pixels of a camera are dropped. In metres."""


class Operator(EvidenceLocalizer):
    inputs = EvidenceLocalizer.inputs | {"depth": DepthImage, "cloud": PointCloud}
    optional = ("odometry", "depth", "cloud")
    needs_one_of = ("depth", "cloud")
    layers = ("cloud",)
    settings: Settings

    def setup(self) -> None:
        self.matcher = None if self.is_idle() else Matcher(self.site.cloud.cubes)
        self.looked = -1e9
        self.track = OdometryTrack()
        self.terrain = Terrain()

    def open(self) -> None:
        super().open()
        if self.matcher and not self.replaying:
            self.matcher.match(self.matcher.fine.cells[:100, :3], np.eye(4))

    def on_odometry(self, odometry: Odometry) -> None:
        super().on_odometry(odometry)
        self.track.add(odometry)
        self.terrain.follow(odometry)

    def on_depth(self, image: DepthImage) -> None:
        if (guess := self.guess(image.stamp)) and (depth := with_lens(image, self.robot)):
            camera = optical_to_base(self.robot.mount(depth.sensor or RGBD))
            self.match(guess, depth_points(depth, camera, self.settings.points, self.settings.max_range))

    def on_cloud(self, cloud: PointCloud) -> None:
        if guess := self.guess(cloud.stamp):
            mount = self.robot.mount_of(cloud)
            velocity = self.track.velocity(cloud.stamp)
            self.match(guess, lidar_points(cloud, mount, velocity, self.settings.points, self.rng))

    def guess(self, stamp: int) -> Estimate | None:
        """None if no match is due, or if the guess is so poor that some other wall would fit as well."""
        if not self.matcher or abs(self.now() - self.looked) < 0.95 / self.settings.max_rate:
            return None
        self.looked = self.now()
        guess = self.predict(stamp)
        return guess if guess.status in BELIEVED else None

    def match(self, guess: Estimate, points: Floats) -> None:
        assert self.matcher
        doubt = 2 * (expected_error(guess.covariance) + 3 * guess.covariance[2, 2] ** 0.5)
        match = self.matcher.match(points, se3.lifted(guess.pose, self.terrain.off_plane), doubt)
        evidence = evidence_of(match, self.site.cloud.errors)
        if evidence:
            self.terrain.correct(match.pose)
        self.observe(guess.stamp, evidence.of(lasts=LASTS))


if __name__ == "__main__":
    Operator.run()

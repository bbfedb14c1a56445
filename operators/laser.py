"""Turns scans or 3-D clouds into beams in the base frame: mounted, cleaned, de-skewed, and marked where people are."""

from typing import Self

from pydantic import Field, model_validator

import wayfix
from wayfix import Beams, Odometry, People, PointCloud, Scan
from wayfix.library import OdometryTrack, mark_people, se2, slice_cloud, to_beams


class Settings(wayfix.Settings):
    min_range: float = Field(0.0, ge=0)
    """Shorter beams are dropped, such as those that hit the robot itself. In metres."""
    max_range: float = Field(30.0, gt=0)
    """Longer beams are dropped. In metres."""
    deskew: bool = True
    """Undo the robot's motion during the sweep, where beams or points have their own times."""
    min_height: float | None = None
    """A cloud is cut from here, in metres above the base. By default 0.3 m below the lidar, but clear of the floor."""
    max_height: float | None = None
    """And up to here. By default 0.5 m above the lidar."""

    @model_validator(mode="after")
    def _heights_in_order(self) -> Self:
        if self.min_height is not None and self.max_height is not None and self.min_height >= self.max_height:
            raise ValueError("min_height is not below max_height")
        return self


class Operator(wayfix.Operator):
    inputs = {"odometry": Odometry, "people": People, "scan": Scan, "cloud": PointCloud}
    optional, needs_one_of = tuple(inputs), ("scan", "cloud")
    outputs = {"beams": Beams}
    settings: Settings

    def setup(self) -> None:
        self.track = OdometryTrack()
        self.people: People | None = None

    def on_odometry(self, odometry: Odometry) -> None:
        self.track.add(odometry)

    def on_people(self, people: People) -> None:
        self.people = people

    def on_scan(self, scan: Scan) -> None:
        velocity = self.track.velocity() * self.settings.deskew
        mount = self.robot.mount_of(scan)
        self.publish(to_beams(scan, mount, velocity, self.settings.min_range, self.settings.max_range))

    def on_cloud(self, cloud: PointCloud) -> None:
        settings, mount = self.settings, self.robot.mount_of(cloud)
        velocity, heights = self.track.velocity() * settings.deskew, (settings.min_height, settings.max_height)
        self.publish(slice_cloud(cloud, mount, velocity, settings.min_range, settings.max_range, heights))

    def publish(self, beams: Beams) -> None:
        if self.people:
            beams = mark_people(
                beams, self.people, se2.between(self.track.at(beams.stamp), self.track.at(self.people.stamp))
            )
        self.send("beams", beams)


if __name__ == "__main__":
    Operator.run()

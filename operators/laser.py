"""Turns scans or 3-D clouds into beams in the base frame: mounted, cleaned, de-skewed, and marked where people are."""

from typing import Self

from pydantic import Field, model_validator

import wayfix
from wayfix import Beams, Odometry, People, PointCloud, Scan
from wayfix.library import Floats, OdometryTrack, mark_people, se2, slice_cloud, to_beams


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
    optional = ("odometry", "people", "scan", "cloud")
    needs_one_of = ("scan", "cloud")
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
        settings = self.settings
        mount = self.robot.mount_of(scan)
        velocity = self.velocity_at(scan.stamp) if scan.time_increment else se2.pose()
        self.publish(to_beams(scan, mount, velocity, settings.min_range, settings.max_range))

    def on_cloud(self, cloud: PointCloud) -> None:
        settings = self.settings
        mount = self.robot.mount_of(cloud)
        velocity = self.velocity_at(cloud.stamp)
        heights = (settings.min_height, settings.max_height)
        self.publish(slice_cloud(cloud, mount, velocity, settings.min_range, settings.max_range, heights))

    def velocity_at(self, stamp: int) -> Floats:
        """Return the velocity to de-skew by. Once odometry has stopped it is zero, and laser odometry uses its own."""
        is_known = self.settings.deskew and not self.track.has_stopped(stamp)
        return self.track.velocity(stamp) if is_known else se2.pose()

    def publish(self, beams: Beams) -> None:
        """Mark the beams that point at the people who were last detected, and send them."""
        if self.people:
            seen_from = se2.between(self.track.at(beams.stamp), self.track.at(self.people.stamp))
            beams = mark_people(beams, self.people, seen_from)
        self.send("beams", beams)


if __name__ == "__main__":
    Operator.run()

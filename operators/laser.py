"""Turns a laser's scans into beams in the base frame: mounted, cleaned, de-skewed, and marked where people are."""

from pydantic import Field

import wayfix
from wayfix import Beams, Odometry, People, Scan
from wayfix.library import OdometryTrack, mark_people, se2, to_beams


class Settings(wayfix.Settings):
    min_range: float = Field(0.0, ge=0)
    """Shorter beams are dropped, such as those that hit the robot itself. In metres."""
    max_range: float = Field(30.0, gt=0)
    """Longer beams are dropped. In metres."""
    deskew: bool = True
    """Undo the robot's motion during the sweep, where scans give the time between beams."""


class Operator(wayfix.Operator):
    inputs = {"odometry": Odometry, "people": People, "scan": Scan}
    optional = ("odometry", "people")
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
        beams = to_beams(scan, mount, velocity, self.settings.min_range, self.settings.max_range)
        if self.people:
            beams = mark_people(
                beams, self.people, se2.between(self.track.at(scan.stamp), self.track.at(self.people.stamp))
            )
        self.send("beams", beams)


if __name__ == "__main__":
    Operator.run()

"""Turns a laser's scans into beams in the base frame: mounted, cleaned and de-skewed."""

from pydantic import Field

import wayfix
from wayfix import Beams, Odometry, Scan
from wayfix.laser.beams import to_beams
from wayfix.odometry.track import OdometryTrack


class Settings(wayfix.Settings):
    min_range: float = Field(0.0, ge=0)
    """Shorter beams are dropped, such as those that hit the robot itself. In metres."""
    max_range: float = Field(30.0, gt=0)
    """Longer beams are dropped. In metres."""
    deskew: bool = True
    """Undo the robot's motion during the sweep, where scans give the time between beams."""


class Operator(wayfix.Operator):
    inputs = {"odometry": Odometry, "scan": Scan}
    optional = ("odometry",)
    outputs = {"beams": Beams}
    settings: Settings

    def setup(self) -> None:
        self.track = OdometryTrack()

    def on_odometry(self, odometry: Odometry) -> None:
        self.track.add(odometry)

    def on_scan(self, scan: Scan) -> None:
        velocity = self.track.velocity() * self.settings.deskew
        mount = self.robot.mount(scan.sensor)
        self.send("beams", to_beams(scan, mount, velocity, self.settings.min_range, self.settings.max_range))


if __name__ == "__main__":
    Operator.run()

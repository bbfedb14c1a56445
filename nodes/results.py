"""Writes the poses to trajectory.tum and poses.csv, and what happened on the way to events.csv."""

from datetime import UTC, datetime
from pathlib import Path

import wayfix
from wayfix import Estimate, Odometry
from wayfix.results.events import EventWriter
from wayfix.results.poses import PoseWriter


class Settings(wayfix.Settings):
    folder: Path = Path("results")
    """On the robot each start makes a folder in here, named by the time. A replay writes to its --out."""


class Operator(wayfix.Operator):
    inputs = {"odometry": Odometry, "pose": Estimate}
    optional = ("odometry",)
    settings: Settings

    def setup(self) -> None:
        run = "" if self.replaying else datetime.now(UTC).strftime("%Y-%m-%dT%H-%M-%S.%fZ")
        self.writer = PoseWriter(self.settings.folder / run)
        self.events = EventWriter(self.settings.folder / run)

    def on_odometry(self, odometry: Odometry) -> None:
        self.events.add_odometry(odometry)

    def on_pose(self, pose: Estimate) -> None:
        self.writer.add(pose)
        self.events.add_estimate(pose)

    def close(self) -> None:
        self.writer.close()
        self.events.close()


if __name__ == "__main__":
    Operator.run()

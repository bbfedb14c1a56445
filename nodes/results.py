"""Writes the poses to trajectory.tum and poses.csv."""

from datetime import UTC, datetime
from pathlib import Path

import wayfix
from wayfix import Estimate
from wayfix.results.poses import PoseWriter


class Settings(wayfix.Settings):
    folder: Path = Path("results")
    """On the robot each start makes a folder in here, named by the time. A replay writes to its --out."""


class Operator(wayfix.Operator):
    inputs = {"pose": Estimate}
    settings: Settings

    def setup(self) -> None:
        run = "" if self.replaying else datetime.now(UTC).strftime("%Y-%m-%dT%H-%M-%S.%fZ")
        self.writer = PoseWriter(self.settings.folder / run)

    def on_pose(self, pose: Estimate) -> None:
        self.writer.add(pose)

    def close(self) -> None:
        self.writer.close()


if __name__ == "__main__":
    Operator.run()

"""Writes the poses to trajectory.tum and poses.csv, and the rest to events.csv, votes.csv and changes.csv."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import Field

import wayfix
from wayfix import Estimate, Notice, Odometry, People, Reset, SmoothPose, Vote
from wayfix.library import (
    Changes,
    ChangeWriter,
    EventWriter,
    LiveFolder,
    MatchSheet,
    PictureMatches,
    PoseWriter,
    SmoothWriter,
    VoteWriter,
)


class Settings(wayfix.Settings):
    folder: Path = Path("results")
    """On the robot each start makes a folder in here, named by the time. A replay writes to its --out."""
    max_megabytes: float = Field(LiveFolder.MEGABYTES, ge=0.1)
    """The cap on the live results of all starts in `folder`. The oldest are deleted; a replay's never are."""


class Operator(wayfix.Operator):
    inputs = {
        "odometry": Odometry,
        "people": People,
        "reset": Reset,
        "notice": Notice,
        "pose": Estimate,
        "smooth": SmoothPose,
        "vote": Vote,
        "changes": Changes,
        "matches": PictureMatches,
    }
    optional = tuple(inputs)
    can_wait = True
    settings: Settings

    def open(self) -> None:
        root = self.settings.folder
        folder = root if self.replaying else LiveFolder(root, self.settings.max_megabytes)
        self.writer = PoseWriter(folder)
        self.events = EventWriter(folder)
        self.smooth = SmoothWriter(folder)
        self.votes = VoteWriter(folder)
        self.changes = ChangeWriter(folder)
        self.matches = MatchSheet()

    def on_odometry(self, odometry: Odometry) -> None:
        with self.sparing_the_robot():
            self.events.add_odometry(odometry)

    def on_people(self, people: People) -> None:
        with self.sparing_the_robot():
            self.events.add_people(people)

    def on_reset(self, reset: Reset) -> None:
        with self.sparing_the_robot():
            self.events.add_reset(reset)

    def on_notice(self, notice: Notice) -> None:
        with self.sparing_the_robot():
            self.events.add_notices(notice)

    def on_pose(self, pose: Estimate) -> None:
        with self.sparing_the_robot():
            self.events.add_estimate(pose)
            self.writer.add(pose)

    def on_smooth(self, smooth: SmoothPose) -> None:
        with self.sparing_the_robot():
            self.smooth.add(smooth)

    def on_vote(self, vote: Vote) -> None:
        with self.sparing_the_robot():
            self.votes.add(vote)

    def on_changes(self, changes: Changes) -> None:
        with self.sparing_the_robot():
            self.changes.add(changes)

    def on_matches(self, matches: PictureMatches) -> None:
        if self.replaying:  # They are for its report.
            self.matches.add(matches)

    def close(self) -> None:
        with self.sparing_the_robot():
            self.writer.close()
            self.events.close()
            self.smooth.close()
            self.votes.close()
            self.changes.close()
            self.matches.write(self.settings.folder)

    @contextmanager
    def sparing_the_robot(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self.replaying:
                raise
            logging.getLogger("wayfix.results").warning(f"Results are not being written: {error.strerror}.")


if __name__ == "__main__":
    Operator.run()

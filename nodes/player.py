"""Plays a recording. Each of its streams goes to the output of the same name."""

from pathlib import Path

from pydantic import Field

from wayfix.library import Recording, Source, SourceSettings, open_recording


class Settings(SourceSettings):
    recording: Path
    """The file or folder to play."""
    topics: dict[str, str] = Field(default_factory=dict)
    """For a bag: the topic of each role that has several candidates."""


class Operator(Source):
    settings: Settings

    def recording(self) -> Recording:
        return open_recording(self.settings.recording, self.settings.topics, self.robot.axle)


if __name__ == "__main__":
    Operator.run()

"""Plays a recording. Each of its streams goes to the output of the same name."""

from pathlib import Path

from pydantic import Field

from wayfix.library import Recording, Source, SourceSettings, excerpt, open_recording


class Settings(SourceSettings):
    recording: Path
    """The file or folder to play."""
    topics: dict[str, str] = Field(default_factory=dict)
    """For a bag: the topic of each role that has several candidates."""
    since: str | None = None
    """Play from this time on: seconds from the start, or a clock time."""
    until: str | None = None
    """And up to this one."""


class Operator(Source):
    settings: Settings

    def recording(self) -> Recording:
        settings = self.settings
        whole = open_recording(settings.recording, settings.topics, self.robot.axle)
        return excerpt(whole, settings.recording, settings.since, settings.until)


if __name__ == "__main__":
    Operator.run()

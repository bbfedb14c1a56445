"""Plays a recording. Each of its streams goes to the output of the same name."""

from pathlib import Path

from wayfix.recordings.formats import open_recording
from wayfix.recordings.recording import Recording
from wayfix.runtime.source import Source, SourceSettings


class Settings(SourceSettings):
    recording: Path
    """The file or folder to play."""


class Operator(Source):
    settings: Settings

    def recording(self) -> Recording:
        return open_recording(self.settings.recording)


if __name__ == "__main__":
    Operator.run()

"""Which reader a recording needs."""

from pathlib import Path

from wayfix.errors import InputError
from wayfix.recordings.carmen import CarmenLog
from wayfix.recordings.recording import Recording


def open_recording(path: Path) -> Recording:
    if not path.exists():
        raise InputError(path, "no such recording", "Check the path.")
    if path.is_dir() or path.suffix.lower() in (".bag", ".db3", ".mcap"):
        raise InputError(path, "this is not a kind of recording that wayfix reads", "Name a CARMEN log.")
    return CarmenLog(path)

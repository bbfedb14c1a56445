"""Which reader a recording needs."""

from pathlib import Path

from wayfix.errors import InputError
from wayfix.recordings.carmen import CarmenLog
from wayfix.recordings.recording import Recording
from wayfix.recordings.stereo_folders import EurocFolder, KittiFolder
from wayfix.recordings.video import SUFFIXES, StereoVideo


def open_recording(path: Path) -> Recording:
    if not path.exists():
        raise InputError(path, "no such recording", "Check the path.")
    if (path / "calib.txt").exists() or (path / "image_0").exists():
        return KittiFolder(path)
    for folder in (path, path / "mav0"):
        if (folder / "cam0").exists():
            return EurocFolder(folder)
    if path.suffix.lower() in SUFFIXES:
        return StereoVideo(path)
    if path.is_dir() or path.suffix.lower() in (".bag", ".db3", ".mcap"):
        remedy = "Name a CARMEN log, a KITTI or EuRoC folder, or a side-by-side video."
        raise InputError(path, "this is not a kind of recording that wayfix reads", remedy)
    return CarmenLog(path)

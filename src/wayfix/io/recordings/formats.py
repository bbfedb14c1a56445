"""Which reader a recording needs."""

from collections.abc import Mapping
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.core.robot import Axle
from wayfix.io.recordings.carmen import CarmenLog
from wayfix.io.recordings.csv_folder import TABLES, CsvFolder, find_tables
from wayfix.io.recordings.image_folder import ImageFolder, find_images
from wayfix.io.recordings.nmea_log import NmeaLog, is_nmea
from wayfix.io.recordings.recording import Recording
from wayfix.io.recordings.stereo_folders import EurocFolder, KittiFolder
from wayfix.io.recordings.svo import SVO_SUFFIXES, SvoFile
from wayfix.io.recordings.tum_rgbd import TumRgbdFolder
from wayfix.io.recordings.video import SUFFIXES, StereoVideo


def open_recording(path: Path, topics: Mapping[str, str] | None = None, axle: Axle | None = None) -> Recording:
    """Return the reader for a file or a folder.

    `topics` chooses, for some roles, among a bag's topics. `axle` makes odometry of its wheels' joints.
    """
    if not path.exists():
        raise InputError(path, "no such recording", "Check the path.")
    if path.name == "metadata.yaml":
        path = path.parent
    inside = path.iterdir() if path.is_dir() else [path]
    if (path / "metadata.yaml").exists() or any(file.suffix.lower() in (".bag", ".db3", ".mcap") for file in inside):
        from wayfix.io.recordings.bag import Bag  # slow to import

        return Bag(path, topics or {}, axle)
    if topics:
        raise InputError("--topic", f"{path} is not a bag", "Leave the flag out.")
    if (path / "calib.txt").exists() or (path / "image_0").exists():
        return KittiFolder(path)
    for folder in (path, path / "mav0"):
        if (folder / "cam0").exists():
            return EurocFolder(folder)
    if (path / "depth.txt").exists() or (path / "rgb.txt").exists():
        return TumRgbdFolder(path)
    if path.is_dir() and find_tables(path):
        return CsvFolder(path)
    if path.suffix.lower() == ".csv":
        raise InputError(path, "this is one table", f"Name its folder, which may hold: {', '.join(TABLES)}.")
    if path.suffix.lower() in SUFFIXES:
        return StereoVideo(path)
    if path.suffix.lower() in SVO_SUFFIXES and path.is_file():
        return SvoFile(path)
    if path.is_dir() and find_images(path):
        return ImageFolder(path)
    if path.is_dir():
        remedy = (
            "Name a bag, a CARMEN or NMEA log, a folder of CSV tables, a KITTI, EuRoC or TUM RGB-D folder, "
            "a ZED's SVO file, or a video."
        )
        raise InputError(path, "this is not a kind of recording that wayfix reads", remedy)
    return NmeaLog(path) if is_nmea(path) else CarmenLog(path)

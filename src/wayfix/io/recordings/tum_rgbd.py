"""TUM RGB-D folders: rgb.txt, depth.txt and the images that they list."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wayfix.core.errors import InputError
from wayfix.core.files.images import read_image
from wayfix.core.files.text import read_lines
from wayfix.core.messages import SECOND, ColourImage, DepthImage, Message
from wayfix.core.numerals import parse_stamp
from wayfix.core.robot import Mount, Robot
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.sensors.cameras.calibration import RGBD
from wayfix.sensors.cameras.camera_info import MAX_SIDE, read_camera_info
from wayfix.sensors.cameras.pinhole import Pinhole

log = logging.getLogger(__name__)

# The benchmark's own defaults.
DEFAULT_CAMERA = Pinhole(525.0, 525.0, 319.5, 239.5)
DEFAULT_UNITS = 5000.0  # of depth, in a metre


class TumRgbdFolder(Recording):
    """Each depth image is played with the picture nearest in time, under the depth's stamp."""

    def __init__(self, folder: Path) -> None:
        self.camera = DEFAULT_CAMERA
        self.units = DEFAULT_UNITS
        if (folder / "camera.yaml").exists():
            info = read_camera_info(folder / "camera.yaml")
            self.camera = info.camera
            self.units = info.depth_units_per_metre or DEFAULT_UNITS
        else:
            log.warning(f"{folder} has no camera.yaml: a focal length of 525 and 5,000 units a metre are assumed.")
        pictures = _index(folder / "rgb.txt")
        depths = _index(folder / "depth.txt")
        stamps = np.array(list(pictures))
        nearest = {stamp: int(stamps[np.abs(stamps - stamp).argmin()]) for stamp in depths}
        self.frames = [(s, pictures[nearest[s]], depths[s]) for s in depths if abs(nearest[s] - s) < SECOND // 10]
        if not self.frames:
            raise InputError(folder / "rgb.txt", "no picture is within 0.1 s of a depth image", "Check the times.")

    def robot(self) -> Robot:
        return Robot(mounts={RGBD: Mount()})

    def survey(self) -> Survey:
        stamps = [stamp for stamp, _, _ in self.frames]
        streams = [Stream("colour", ColourImage, len(stamps)), Stream("depth", DepthImage, len(stamps))]
        return Survey(streams, min(stamps), max(stamps))

    def messages(self) -> Iterator[tuple[str, Message]]:
        for stamp, *paths in self.frames:
            try:
                picture, depth = (read_image(path, MAX_SIDE**2) for path in paths)
                if depth.dtype != np.uint16 or depth.ndim != 2:
                    raise InputError(paths[1], "it is not a 16-bit depth image", "")
            except InputError as error:
                log.warning(f"{error.source}: {error.cause}. The frame is skipped.")
                continue
            millimetres = depth * np.float32(1000 / self.units) + 0.5
            depth = np.where((depth < 65535) & (millimetres < 65535), millimetres, 0).astype(np.uint16)
            picture, encoding = (picture, "mono8") if picture.ndim == 2 else (picture[..., :3], "bgr8")
            yield "colour", self.camera.image(ColourImage, stamp, picture, encoding)
            yield "depth", self.camera.image(DepthImage, stamp, depth, "mono16")


def _index(path: Path) -> dict[int, Path]:
    index: dict[int, Path] = {}
    for number, line in read_lines(path):
        words = line.partition("#")[0].replace(";", " ", 1).split(maxsplit=1)
        if words and (index or not words[0][0].isalpha()):  # not empty, and not a title
            try:
                index[parse_stamp(words[0])] = path.parent / words[1].strip()
            except (ValueError, IndexError):
                raise InputError(
                    path, "expected a time and a file name", "Correct the line.", f"line {number}"
                ) from None
    if not index:
        raise InputError(path, "it lists no images", "Give lines of `seconds file`.")
    return index

"""A plain folder of pictures. A file's name is its time in seconds, or else they are a second apart from 0."""

from collections.abc import Iterator
from pathlib import Path

from wayfix.core.files.images import read_image
from wayfix.core.messages import SECOND, ColourImage, Message
from wayfix.core.numerals import parse_stamp
from wayfix.core.robot import Robot
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.sensors.cameras.camera_info import MAX_SIDE
from wayfix.sensors.cameras.pinhole import to_grey


def find_images(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix.lower() in (".jpg", ".jpeg", ".png"))


class ImageFolder(Recording):
    def __init__(self, folder: Path) -> None:
        paths = find_images(folder)
        try:
            self.frames = sorted((parse_stamp(path.stem), path) for path in paths)
        except ValueError:
            self.frames = [(index * SECOND, path) for index, path in enumerate(paths)]

    def robot(self) -> Robot:
        return Robot()

    def survey(self) -> Survey:
        return Survey([Stream("colour", ColourImage, len(self.frames))], self.frames[0][0], self.frames[-1][0])

    def messages(self) -> Iterator[tuple[str, Message]]:
        for stamp, path in self.frames:
            yield "colour", ColourImage(stamp, to_grey(read_image(path, MAX_SIDE**2)))

"""cameras.yaml: the fixed cameras, each with points of the floor and where it sees them."""

from pathlib import Path

from pydantic import Field

from wayfix.core.files.documents import read_document
from wayfix.core.settings import Settings, Version1


class FixedCamera(Settings):
    size: tuple[int, int]
    """Width and height of the picture that the points were picked in."""
    height: float = Field(gt=0.5, le=100)
    """Above the floor, in metres."""
    points: list[tuple[float, float, float, float]] = Field(min_length=4)
    """Column and row in the picture, then x and y on the map."""


class CameraFile(Settings):
    version: Version1 = 1
    cameras: dict[str, FixedCamera] = Field(min_length=1)


def read_cameras(path: Path) -> dict[str, FixedCamera]:
    return {name.lower(): camera for name, camera in read_document(path).parse(CameraFile).cameras.items()}

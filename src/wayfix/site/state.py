"""Small files in the robot's state folder: the last good pose, and a request from `wayfix pose`."""

import json
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import field_validator

from wayfix.core.files.documents import read_document
from wayfix.core.files.writing import replacing
from wayfix.core.settings import PoseSetting, Settings

if TYPE_CHECKING:
    from wayfix.site.layers import Site

SAVED = "pose.json"
REQUEST = "request.json"


class PoseFile(Settings):
    version: int = 1
    pose: PoseSetting | None = None
    """None asks for a search."""
    sigma: PoseSetting = (0.2, 0.2, 0.1)
    map: str = ""
    """The fingerprint of the map that the pose is on."""
    floor: str = ""
    keeps_pose: bool = False
    """It tells the floor, and leaves the pose as it is."""

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version not in (1, 2):
            raise ValueError("this wayfix reads versions 1 and 2; a later one needs a newer wayfix")
        return version


def read_pose_file(path: Path) -> PoseFile:
    return read_document(path).parse(PoseFile)


def write_pose_file(path: Path, content: PoseFile) -> None:
    """Write it in the lowest version that holds it."""
    data = content.model_dump(exclude=None if content.floor else {"floor", "keeps_pose"})
    data["version"] = 2 if content.floor else 1
    with replacing(path) as draft:
        draft.write_text(json.dumps(data) + "\n")


def site_fingerprints(site: "Site") -> dict[str, str]:
    """Return the fingerprint of each floor's grid. It is empty for a floor with none, and marks do not change it."""
    found = {}
    for floor in site.each_floor():
        grid = floor.drawn_grid if "grid" in floor.files else None
        found[floor.floor] = fingerprint(grid.cells.tobytes(), grid.origin.tobytes()) if grid else ""
    return found


def fingerprint(*parts: bytes) -> str:
    return f"{zlib.crc32(b''.join(parts)):08x}"

"""Small files in the robot's state folder: the last good pose, and a request from `wayfix pose`."""

import json
import zlib
from pathlib import Path

from wayfix.core.files.documents import read_document
from wayfix.core.files.writing import replacing
from wayfix.core.settings import PoseSetting, Settings, Version1

SAVED, REQUEST = "pose.json", "request.json"


class PoseFile(Settings):
    version: Version1 = 1
    pose: PoseSetting | None = None
    """None asks for a search."""
    sigma: PoseSetting = (0.2, 0.2, 0.1)
    map: str = ""
    """The fingerprint of the map that the pose is on."""


def read_pose_file(path: Path) -> PoseFile:
    return read_document(path).parse(PoseFile)


def write_pose_file(path: Path, content: PoseFile) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(content.model_dump()) + "\n")


def fingerprint(*parts: bytes) -> str:
    return f"{zlib.crc32(b''.join(parts)):08x}"

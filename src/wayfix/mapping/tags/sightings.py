"""The tags in a drive's pictures."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from wayfix.core.errors import InputError, choose_from
from wayfix.core.messages import SECOND, CameraImage, ColourImage, Image, StereoImage
from wayfix.mapping.drive import Drive
from wayfix.sensors.cameras.calibration import CAMERA
from wayfix.sensors.markers.cameras import Camera, TagCameras, TagView
from wayfix.site.markers import FAMILIES, LARGEST, SMALLEST, family_named

log = logging.getLogger(__name__)

# ArUco's small patterns are also found in tiles and posters, so those are looked for only on request.
USUAL_FAMILIES = "tag36h11", "tagStandard41h12"
PERIOD = SECOND // 7  # between the pictures of a camera that are searched

Families = Mapping[str, float | None]  # those to look for, each with the size of its tags if that is known


class Seen(NamedTuple):
    stamp: int
    camera: Camera
    view: TagView


def parse_families(choices: Sequence[str]) -> dict[str, float | None]:
    """Read each --tags FAMILY[=SIZE]. With none, the usual families are looked for."""
    families: dict[str, float | None] = {} if choices else dict.fromkeys(USUAL_FAMILIES)
    for choice in choices:
        name, has_size, size = choice.partition("=")
        if name.strip().lower() == "none":
            continue
        family = family_named(name)
        if not family:
            raise InputError(f"--tags {choice}", "no such family", choose_from(name, [*FAMILIES, "none"]))
        try:
            metres = float(size.replace(",", ".")) if has_size else None
        except ValueError:
            metres = math.nan
        if metres is not None and not SMALLEST <= metres <= LARGEST:
            raise InputError(f"--tags {choice}", "this is not a size", "Give the side of the square in metres.")
        families[family] = metres
    return families


def find_tags(drive: Drive, families: Families) -> list[Seen]:
    """Return each sighting of a tag, in the order of the drive. One camera of a stereo and a colour one is enough."""
    kinds: set[type] = drive.kinds() & {StereoImage, CameraImage}
    if StereoImage not in kinds:
        kinds |= drive.kinds() & {ColourImage}
    if not (kinds and families):
        return []
    cameras = TagCameras(drive.robot, families)
    looked_at: dict[type, float] = dict.fromkeys(kinds, -math.inf)
    found = []
    drive.recording.skip(stream.name for stream in drive.survey.streams if stream.kind not in kinds)
    try:
        for image in drive.messages():
            if isinstance(image, Image) and image.stamp - looked_at.get(type(image), math.inf) >= PERIOD:
                looked_at[type(image)] = image.stamp
                frame = cameras.look(image)
                found += [Seen(frame.stamp, frame.camera, view) for view in frame.views] if frame else []
    except InputError as error:
        if error.source != "the robot file":
            raise
        log.warning(f"No tags are looked for: {error}")
    finally:
        drive.recording.skip([CAMERA])
    return found

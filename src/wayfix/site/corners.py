"""corners.yaml: the corners of the floor plan, the zones that they can be seen from, and their pairs."""

import json
import math
from pathlib import Path
from typing import Self

from pydantic import ConfigDict, Field, model_validator

from wayfix.core.arrays import Floats
from wayfix.core.files.documents import read_document
from wayfix.core.settings import Settings, Version1

HEADER = """\
# Corners of the floor plan, for corner_refinement. Edit freely: metres and radians in the map frame.
# A corner is seen from within `opening` / 2 of its `facing`; leave both out if it is seen from everywhere.
# Its zone's box [x0, y0, x1, y1] is where the robot looks for it. A pair is two corners seen together.
version: 1
"""


class _Named(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)


class Corner(_Named):
    x: float
    y: float
    facing: float = Field(0.0, ge=-6.3, le=6.3)
    opening: float = Field(6.29, gt=0, le=6.3)


class Zone(_Named):
    box: tuple[float, float, float, float]
    corners: list[str]
    pairs: list[tuple[str, str]] = Field(default_factory=list)

    def holds(self, pose: Floats, margin: float = 0.0) -> bool:
        left, right = sorted(self.box[::2])
        bottom, top = sorted(self.box[1::2])
        return bool(left - margin <= pose[0] <= right + margin and bottom - margin <= pose[1] <= top + margin)


class CornerMap(_Named):
    version: Version1 = 1
    corners: dict[str, Corner]
    zones: list[Zone]

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        for number, zone in enumerate(self.zones, 1):
            for name in (*zone.corners, *(name for pair in zone.pairs for name in pair)):
                if name not in self.corners:
                    raise ValueError(f"zone {number} names '{name}', which is not under `corners`")
        return self

    def in_view(self, eye: Floats, half_angle: float, farthest: float, margin: float = 0.0) -> list[str]:
        """The corners that a camera at this pose may see, if it is within `margin` metres of there."""
        names = dict.fromkeys(name for zone in self.zones if zone.holds(eye, margin) for name in zone.corners)
        seen = []
        for name in names:
            corner = self.corners[name]
            dx = corner.x - eye[0]
            dy = corner.y - eye[1]
            distance = math.hypot(dx, dy)
            direction = math.atan2(dy, dx)
            bearing = math.remainder(direction - eye[2], math.tau)
            slack = margin / max(distance, 1e-3)
            faces = abs(math.remainder(direction + math.pi - corner.facing, math.tau)) <= corner.opening / 2 + slack
            if faces and abs(bearing) <= half_angle + slack and distance * math.cos(bearing) <= farthest + margin:
                seen.append(name)
        return seen


def read_corners(path: Path) -> CornerMap:
    return read_document(path).parse(CornerMap)


def write_corners(path: Path, corners: CornerMap) -> None:
    """An entry a line, for editing."""
    lines = [HEADER + "corners:"]
    for name, c in corners.corners.items():
        lines.append(f"  {json.dumps(name)}: {{x: {c.x}, y: {c.y}, facing: {c.facing}, opening: {c.opening}}}")
    lines.append("zones:")
    for zone in corners.zones:
        lines += [f"  - box: {json.dumps(zone.box)}", f"    corners: {json.dumps(zone.corners)}"]
        lines.append(f"    pairs: {json.dumps(zone.pairs)}")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")

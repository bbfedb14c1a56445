"""marks.yaml: what the user has marked on a site. It is kept apart from what is drawn, and outlives it."""

import json
import re
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Self

import cv2
import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats
from wayfix.core.errors import InputError, choose_from
from wayfix.core.files.documents import read_document
from wayfix.core.files.text import read_text
from wayfix.core.files.writing import replacing
from wayfix.core.settings import PoseSetting, Settings, Version1, parse_pose
from wayfix.site.grid import FREE, UNKNOWN, Grid

MARKS = "marks.yaml"
HEADER = """\
# Your marks on this site, in metres and radians in the map frame. Mapping never changes them.
# An area is ignored (it changes often), erased (it is free), frozen (`map update` leaves it) or a lift.
version: 1
"""
MAX_MARKS = 1000  # of each sort
MAX_CORNERS = 200  # of an area
FARTHEST = 1e6  # m from the origin
LARGEST_HEADING = 6.3  # rad, a little over a full turn; more is taken to be degrees
SUBCELL_BITS = 4  # with which a polygon's corners are given to OpenCV


class AreaKind(StrEnum):
    IGNORED = "ignored"
    ERASED = "erased"
    FROZEN = "frozen"
    LIFT = "lift"


def _is_a_name(name: str) -> str:
    try:
        parse_pose(name)
    except ValueError:
        if name.strip() and name.isprintable():
            return name.strip()
    raise ValueError("a name must be plain text, and must not read as X,Y,YAW")


def _in_radians(pose: tuple[float, float, float]) -> tuple[float, float, float]:
    if abs(pose[2]) > LARGEST_HEADING:
        raise ValueError("the heading is in radians, not degrees")
    return pose


Coordinate = Annotated[float, Field(ge=-FARTHEST, le=FARTHEST)]
Name = Annotated[str, Field(max_length=80), AfterValidator(_is_a_name)]


class Area(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    kind: Annotated[AreaKind, BeforeValidator(lambda kind: str(kind).strip().lower())]
    polygon: list[tuple[Coordinate, Coordinate]] = Field(min_length=3, max_length=MAX_CORNERS)
    name: str = Field("", max_length=80)

    @model_validator(mode="after")
    def _has_an_inside(self) -> Self:
        if not cv2.contourArea(cv2.convexHull(np.array(self.polygon, np.float32))):
            raise ValueError("the polygon's corners lie on one line")
        return self

    def holds(self, points: Floats) -> Bools:
        """Return which rows of x and y lie inside."""
        corners = np.array(self.polygon)
        is_inside = np.all((points >= corners.min(axis=0)) & (points <= corners.max(axis=0)), axis=1)
        outline = corners.astype(np.float32)
        for i in np.flatnonzero(is_inside):
            is_inside[i] = cv2.pointPolygonTest(outline, points[i].tolist(), measureDist=False) >= 0
        return np.asarray(is_inside)


class Marks(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    version: Version1 = 1
    poses: dict[Name, Annotated[PoseSetting, AfterValidator(_in_radians)]] = Field({}, max_length=MAX_MARKS)
    areas: list[Area] = Field([], max_length=MAX_MARKS)

    @model_validator(mode="before")
    @classmethod
    def _without_empty_keys(cls, data: Any) -> Any:
        """A key whose last entry has been deleted is as good as absent."""
        return {key: value for key, value in data.items() if value is not None} if isinstance(data, dict) else data

    def of_kind(self, *kinds: AreaKind) -> list[Area]:
        return [area for area in self.areas if area.kind in kinds]

    def covers(self, points: Floats, *kinds: AreaKind) -> Bools:
        """Return which rows of x and y lie in an area of these kinds."""
        is_covered = np.zeros(len(points), bool)
        for area in self.of_kind(*kinds):
            is_covered |= area.holds(points)
        return is_covered

    def paint(self, grid: Grid, state: int, *kinds: AreaKind) -> None:
        """Give the cells in the areas of these kinds a state, in place."""
        for area in self.of_kind(*kinds):
            corners = (grid.to_cells(np.array(area.polygon)) - 0.5) * 2**SUBCELL_BITS
            cv2.fillPoly(
                grid.cells, [corners.round().clip(-(2**30), 2**30).astype(np.int32)], state, shift=SUBCELL_BITS
            )

    def for_localizing(self, grid: Grid) -> Grid:
        """Return a grid with the erased areas free, and the ignored ones unknown."""
        if not self.of_kind(AreaKind.ERASED, AreaKind.IGNORED):
            return grid
        marked = Grid(grid.cells.copy(), grid.resolution, grid.origin)
        self.paint(marked, FREE, AreaKind.ERASED)
        self.paint(marked, UNKNOWN, AreaKind.IGNORED)
        return marked

    def adding(self, more: "Marks") -> "Marks":
        """Return these marks and some more. A pose takes the place of one of its name, in any letter case."""
        new_names = {name.casefold() for name in more.poses}
        poses = {name: pose for name, pose in self.poses.items() if name.casefold() not in new_names} | more.poses
        areas = self.areas + [area for area in more.areas if area not in self.areas]
        if max(len(poses), len(areas)) > MAX_MARKS:
            raise ValueError(f"A site may have at most {MAX_MARKS:,} poses, and as many areas.")
        return Marks(poses=poses, areas=areas)

    def without(self, some: "Marks") -> "Marks":
        """Return these marks without some of them. Raises ValueError if one is not among them."""
        if not (some.poses.keys() <= self.poses.keys() and all(area in self.areas for area in some.areas)):
            raise ValueError("The site has no such mark.")
        poses = {name: pose for name, pose in self.poses.items() if name not in some.poses}
        return Marks(poses=poses, areas=[area for area in self.areas if area not in some.areas])

    def moved(self, frame: Floats) -> "Marks":
        """Return the marks in a frame in which the old origin has this pose."""
        poses = {name: se2.compose(frame, se2.pose(*pose)).round(4).tolist() for name, pose in self.poses.items()}
        areas = [
            Area(kind=area.kind, name=area.name, polygon=se2.transform(frame, np.array(area.polygon)).round(4).tolist())
            for area in self.areas
        ]
        return Marks(poses=poses, areas=areas)


def read_marks(path: Path) -> Marks:
    """Return a site's marks. With no such file it has none."""
    return read_document(path).parse(Marks) if path.exists() else Marks()


def replace_marks(path: Path, marks: Marks) -> None:
    """Write other marks in the place of a file's, whole or not at all. The user's comments stay, at its top."""
    comments = _comments_in(read_text(path)) if path.exists() else []
    with replacing(path) as draft:
        write_marks(draft, marks, [comment for comment in comments if comment not in HEADER.splitlines()])


def write_marks(path: Path, marks: Marks, comments: Sequence[str] = ()) -> None:
    """Write a mark on each line, for editing."""
    lines = [*comments, HEADER + "poses:"]
    lines += [f"  {_as_yaml(name)}: {_as_yaml(pose)}" for name, pose in marks.poses.items()]
    lines.append("areas:")
    for area in marks.areas:
        name = f", name: {_as_yaml(area.name)}" if area.name else ""
        lines.append(f"  - {{kind: {area.kind}{name}, polygon: {_as_yaml(area.polygon)}}}")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def unknown_name(source: str, name: str, known: list[str]) -> InputError:
    """Return the error for what is neither a pose nor the name of one."""
    remedy = choose_from(name, known) if known else f"Give one such as 1.5,-2,0, or name a pose in the site's {MARKS}."
    return InputError(source, f"{name!r:.80} is not X,Y,YAW in metres and radians, nor a named pose", remedy)


def _comments_in(text: str) -> list[str]:
    """Return each comment. One that ends a line is given with that line, which says what it is about."""
    comments = []
    for line in text.splitlines():
        unquoted = re.sub(r"\"(?:\\.|[^\"\\])*\"|(?<!\w)'[^']*'", "", line)
        if re.search(r"(^|\s)#", unquoted):
            comments.append(line.strip() if line.lstrip().startswith("#") else f"# {line.strip()}")
    return comments


def _as_yaml(value: object) -> str:
    is_plain = not isinstance(value, str) or value.isprintable()
    return json.dumps(value, ensure_ascii=not is_plain)

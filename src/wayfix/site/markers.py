"""markers.csv: the printed tags that hang upright in the site."""

import csv
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from wayfix.core.errors import InputError, choose_from
from wayfix.core.files.tables import Row, read_table
from wayfix.site.summary_rows import without_summaries

# The number of tags in each family.
APRILTAGS = {
    "tag36h11": 587,
    "tagStandard41h12": 2115,
    "tag25h9": 35,
    "tag16h5": 30,
    "tagCircle21h7": 38,
}
ARUCO = {f"aruco{side}x{side}": 1000 for side in (4, 5, 6, 7)} | {"arucoOriginal": 1024}
FAMILIES = APRILTAGS | ARUCO
USUAL_FAMILY = "tag36h11"

COLUMNS = "id", "x", "y", "z", "yaw", "size", "family"
SMALLEST = 0.01  # m
LARGEST = 3.0  # m. More is taken to be centimetres or millimetres.
HIGHEST = 50.0  # m, likewise
LARGEST_HEADING = 6.3  # rad, a little over a full turn; more is taken to be degrees
USUAL_SIGMA = 0.01  # m, of a place that was measured with a tape


class TagId(NamedTuple):
    family: str
    number: int

    def __str__(self) -> str:
        return f"{self.family} {self.number}"


class Marker(NamedTuple):
    tag: TagId
    x: float
    y: float
    z: float
    """Of its centre."""
    yaw: float
    """The direction that it faces."""
    size: float
    """The side of the square whose corners are found."""
    sigma: float = USUAL_SIGMA
    """How far off its place may be."""


def family_named(text: str) -> str | None:
    """Return a family's own name for any of the usual ones, such as 36h11 or DICT_4X4_50.

    An ArUco dictionary of 50, 100 or 250 is the start of the one of 1000.
    """

    def core(name: str) -> str:
        return re.sub(r"dict|apriltag|tag|aruco|standard|circle|_(50|100|250|1000)$|[\W_]", "", name.strip().lower())

    return next((family for family in FAMILIES if core(family) == core(text)), None)


def read_markers(path: Path) -> dict[TagId, Marker]:
    markers: dict[TagId, Marker] = {}
    lines: dict[TagId, int] = {}
    for row in without_summaries(read_table(path, COLUMNS[:-1])):
        marker = _marker_in(row)
        if marker.tag in markers:
            remedy = "A tag may hang only once. Give one of the two another id."
            raise row.mistake(f"{marker.tag} is also on line {lines[marker.tag]}", remedy)
        markers[marker.tag] = marker
        lines[marker.tag] = row.line
    if not markers:
        raise InputError(path, "it lists nothing", f"Add lines of `{','.join(COLUMNS)}`.")
    return markers


def write_markers(path: Path, markers: Iterable[Marker]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*COLUMNS, "sigma"])
        for tag, x, y, z, yaw, size, sigma in sorted(markers):
            numbers = [f"{value:.4f}" for value in (x, y, z, math.remainder(yaw, math.tau), size)]
            writer.writerow([tag.number, *numbers, tag.family, f"{sigma:.4f}"])


def _marker_in(row: Row) -> Marker:
    name = row.text("family") if row.cells.get("family") else USUAL_FAMILY
    family = family_named(name)
    if not family:
        raise row.mistake(f"{name!r:.40} is no family of tags that wayfix knows", choose_from(name, FAMILIES))
    number = row.number("id")
    if not (number.is_integer() and 0 <= number < FAMILIES[family]):
        raise row.mistake(f"{family} has no id {number:g}", f"Give one from 0 to {FAMILIES[family] - 1}.")

    x, y, z, yaw, size = map(row.number, COLUMNS[1:-1])
    if abs(yaw) > LARGEST_HEADING:
        raise row.mistake(f"yaw is {yaw:g}", "Give radians, not degrees.")
    if not SMALLEST <= size <= LARGEST:
        raise row.mistake(f"size is {size:g}", "Give the side of the tag's square in metres.")
    if abs(z) > HIGHEST:
        raise row.mistake(f"z is {z:g}", "Give the height of the tag's centre in metres.")
    sigma = row.number("sigma", USUAL_SIGMA)
    if sigma < 0:
        raise row.mistake("sigma must not be negative")
    return Marker(TagId(family, int(number)), x, y, z, yaw, size, sigma)

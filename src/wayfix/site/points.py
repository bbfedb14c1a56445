"""beacons.csv and landmarks.csv: named points on the map."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from wayfix.core.errors import InputError
from wayfix.core.files.tables import as_text, read_table
from wayfix.site.summary_rows import without_summaries


class Point(NamedTuple):
    x: float
    y: float
    z: float = math.nan
    """NaN where it is taken to be level with the sensor."""
    sigma: float = 0.0
    """How far off its place may be."""
    radius: float = math.nan
    """Of a beacon's field; NaN where it is not stated."""


def read_points(path: Path) -> dict[str, Point]:
    points = dict[str, Point]()
    lines = dict[str, int]()
    for row in without_summaries(read_table(path, ("id", "x", "y"))):
        name = row.text("id")
        if name in points:
            raise row.mistake(f"the id {name!r:.40} is also on line {lines[name]}", "Give each its own id.")
        point = Point(*(row.number(column, Point._field_defaults.get(column)) for column in Point._fields))
        if point.sigma < 0 or point.radius <= 0:
            raise row.mistake("sigma and radius must be positive")
        points[name] = point
        lines[name] = row.line
    if not points:
        raise InputError(path, "it lists nothing", "Add lines of `id,x,y`.")
    return points


def write_points(path: Path, points: Mapping[str, Point]) -> None:
    """Only the columns that say something."""
    stated = [c for c in Point._fields[2:] if any(abs(getattr(point, c)) > 0 for point in points.values())]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["id", "x", "y", *stated])
        for name, point in points.items():
            values = (getattr(point, column) for column in ("x", "y", *stated))
            writer.writerow([as_text(name), *("" if math.isnan(value) else f"{value:.4f}" for value in values)])

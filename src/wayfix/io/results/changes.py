"""changes.csv: the cells in which the building differs from its map, as last told."""

from pathlib import Path
from typing import NamedTuple

from wayfix.core.messages import Changes
from wayfix.io.results.folders import ResultFolder, as_result_folder, csv_lines
from wayfix.io.results.rows import read_rows

CHANGES = "changes.csv"
KINDS = "new", "gone", "see-through"


class Change(NamedTuple):
    kind: str
    x: float
    y: float
    size: float


class ChangeWriter:
    """Each message replaces the one before it. With no localizer that looks for changes, there is no file."""

    def __init__(self, folder: Path | ResultFolder) -> None:
        self._folder = as_result_folder(folder)

    def add(self, changes: Changes) -> None:
        found = zip(KINDS, (changes.new, changes.gone, changes.see_through), strict=True)
        rows = [f"{kind},{x:.3f},{y:.3f},{changes.cell:g}\n" for kind, cells in found for x, y in cells.tolist()]
        stride = int(sum(map(len, rows)) / self._folder.largest_rewrite) + 1
        self._folder.add_table(CHANGES, csv_lines(Change._fields))
        self._folder.rewrite(CHANGES, "".join(rows[::stride]))

    def close(self) -> None:
        self._folder.close_tables(CHANGES)


def read_changes(path: Path) -> list[Change] | None:
    """None where nothing looked for any."""
    return read_rows(path, lambda kind, *numbers: Change(kind, *map(float, numbers))) if path.exists() else None

"""Reading back a table of results."""

import csv
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from wayfix.core.errors import InputError
from wayfix.core.files.text import read_lines

Item = TypeVar("Item")


def table_lines(path: Path, *, may_be_cut_off: bool) -> Iterator[str]:
    """Yield a table's lines. If it `may_be_cut_off`, as by a power cut, a last line with no end is left out."""
    lines = (line for _, line in read_lines(path))
    if may_be_cut_off and not _ends_a_line(path):
        return (line for line, _ in pairwise(lines))
    return lines


def read_rows(path: Path, parse: Callable[..., Item], *, may_be_cut_off: bool = False) -> list[Item]:
    """`parse` takes the cells of a row below the header."""
    rows = csv.reader(table_lines(path, may_be_cut_off=may_be_cut_off))
    try:
        return [parse(*cells) for number, cells in enumerate(rows) if number]
    except (ValueError, TypeError, csv.Error):
        raise InputError(path, "it is damaged", "Run the replay again.", f"line {rows.line_num}") from None


def _ends_a_line(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 2, 0))
            return b"\n" in file.read(2)  # UTF-16 has a zero after it
    except OSError:  # Reading it will say why.
        return True

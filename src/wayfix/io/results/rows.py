"""Reading back a table of results."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from wayfix.core.errors import InputError
from wayfix.core.files.text import read_lines

Item = TypeVar("Item")


def read_rows(path: Path, parse: Callable[..., Item]) -> list[Item]:
    """`parse` takes the cells of a row below the header."""
    rows = csv.reader(line for _, line in read_lines(path))
    try:
        return [parse(*cells) for number, cells in enumerate(rows) if number]
    except (ValueError, TypeError, csv.Error):
        raise InputError(path, "it is damaged", "Run the replay again.", f"line {rows.line_num}") from None

"""CSV tables, as programs and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.core.files.text import read_lines
from wayfix.core.numerals import AmbiguousNumberError, parse_stamp, with_point

LARGEST = 1e9
FORMULA = tuple("=+-@\t\r")
UNIT = re.compile(r"[(\[]?(|-|s|sec|seconds|m|met(re|er)s|rad|radians|dbm?|unit|units|text|id)[)\]]?", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: dict[str, str]
    separator: str
    whole: bool
    """False for a last line without a line end, which may have been cut."""

    def mistake(self, cause: str, remedy: str = "Correct the line.") -> InputError:
        return InputError(self.path, cause, remedy, f"line {self.line}")

    def text(self, column: str) -> str:
        if not self.cells.get(column):
            raise self.mistake(f"{column} is missing")
        if re.search("[\udc80-\udcff]", self.cells[column]):
            raise self.mistake(f"{column} is in an unknown encoding", "Save the file as UTF-8.")
        cell = self.cells[column]
        return cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA) else cell

    def number(self, column: str, default: float | None = None) -> float:
        """A finite number. Only a column with a default may be empty."""
        if default is not None and not self.cells.get(column):
            return default
        try:
            value = float(self._decimal(column))
        except ValueError:
            value = math.nan
        if not abs(value) < LARGEST:
            raise self.mistake(f"{column} is {self.cells[column]!r:.40}, which is not a usable number")
        return value

    def stamp(self) -> int:
        try:
            return parse_stamp(self._decimal("t"))
        except ValueError as error:
            raise self.mistake(str(error)) from None

    def _decimal(self, column: str) -> str:
        try:
            return with_point(self.text(column), sure=self.separator != ",")
        except AmbiguousNumberError as error:
            raise self.mistake(str(error), "Write a decimal point.") from None


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula. `Row.text` takes the mark off again."""
    return "'" + cell if cell.startswith(FORMULA) else cell


def read_table(path: Path, columns: Sequence[str]) -> Iterator[Row]:
    """The rows below the first line that names these columns, in any order and letter case."""
    lines = read_lines(path)
    for _, line in lines:
        headers = {separator: [cell.lower() for cell in _cells(line, separator)] for separator in ",;\t"}
        if separator := next((mark for mark, names in headers.items() if set(columns) <= set(names)), ""):
            break
    else:
        raise InputError(path, "no line names its columns", f"Begin it with `{','.join(columns)}`.")
    header = headers[separator]
    if twice := [name for name in columns if header.count(name) > 1]:
        raise InputError(path, f"two columns are named {twice[0]}", "Rename one.")
    for number, line in lines:
        cells = _cells(line, separator)
        remark = line.startswith(("# ", "```")) or all(map(UNIT.fullmatch, cells))  # or empty, or the columns' units
        if not remark and [cell.lower() for cell in cells] != header:
            row = Row(path, number, dict(zip(header, cells, strict=False)), separator, line.endswith("\n"))
            if any(cells[len(header) :]):
                raise row.mistake("it has more cells than the header", "With decimal commas, separate by semicolons.")
            yield row


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:  # a cell of absurd length
        return [line[:100]]

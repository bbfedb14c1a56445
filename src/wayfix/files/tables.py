"""CSV tables, as programs and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from wayfix.errors import InputError
from wayfix.files.numbers import parse_stamp
from wayfix.files.text import read_lines

LARGEST = 1e9
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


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
        return self.cells[column]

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
        text = self.text(column).replace("\N{MINUS SIGN}", "-")
        if self.separator == "," and GROUPED.fullmatch(text):
            raise self.mistake(f"the comma in {text} may mark decimals or thousands", "Write a decimal point.")
        return text.replace(",", ".")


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
        if any(cells) and not line.startswith("# ") and [cell.lower() for cell in cells] != header:
            row = Row(path, number, dict(zip(header, cells, strict=False)), separator, line.endswith("\n"))
            if any(cells[len(header) :]):
                raise row.mistake("it has more cells than the header", "With decimal commas, separate by semicolons.")
            yield row


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:  # a cell of absurd length
        return [line[:100]]

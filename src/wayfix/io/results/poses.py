"""poses.csv and trajectory.tum: a row for each distinct stamp."""

import csv
import sys
from collections import OrderedDict
from decimal import Decimal
from pathlib import Path

import numpy as np

from wayfix.core.errors import InputError
from wayfix.core.files.tables import as_text
from wayfix.core.files.tum import tum_line
from wayfix.core.messages import SECOND, Estimate
from wayfix.core.numerals import format_stamp
from wayfix.core.reliability import cause_of
from wayfix.io.results.folders import ResultFolder, as_result_folder, csv_lines
from wayfix.io.results.rows import table_lines

NUMBERS = ("t", "x", "y", "yaw", "cov_xx", "cov_xy", "cov_yy", "cov_yaw", "reliability")
WORDS = ("status", "source", "cause", "floor")  # Version 1 has no cause, and version 2 no floor.
COLUMNS = (*NUMBERS, *WORDS)
POSES = "poses.csv"
TRAJECTORY = "trajectory.tum"
REMEMBERED = 1024  # stamps
CLOCK_SET_BACK = 5 * SECOND  # a step back of more than this is the clock's, and stamps may then come again


class OnePerStamp:
    """Picks a result's rows: of consecutive estimates for one stamp the last, and none for a stamp that has a row."""

    def __init__(self) -> None:
        self._held: Estimate | None = None
        self._given: OrderedDict[int, None] = OrderedDict()

    def add(self, estimate: Estimate) -> list[Estimate]:
        """Return the row that this estimate completes, if any."""
        held = self._held
        rows = []
        if held and held.stamp != estimate.stamp:
            rows = self.flush()
            if estimate.stamp < held.stamp - CLOCK_SET_BACK and estimate.stamp not in self._given:
                self._given.clear()
        self._held = estimate
        return rows

    def flush(self) -> list[Estimate]:
        """Return the row that is still held back, if any."""
        if not self._held or self._held.stamp in self._given:
            return []
        self._given[self._held.stamp] = None
        if len(self._given) > REMEMBERED:
            self._given.popitem(last=False)
        return [self._held]


class PoseWriter:
    """Writes a row for each stamp. Both files are valid after each row."""

    def __init__(self, folder: Path | ResultFolder) -> None:
        self._folder = as_result_folder(folder)
        try:
            self._folder.add_table(POSES, csv_lines(COLUMNS))
            self._folder.add_table(TRAJECTORY, "")
        except OSError as error:
            cause = f"cannot write there ({error.strerror})"
            raise InputError(self._folder.path, cause, "Name another folder.") from None
        self._rows = OnePerStamp()

    def add(self, estimate: Estimate) -> None:
        for row in self._rows.add(estimate):
            self._write(row)

    def close(self) -> None:
        for row in self._rows.flush():
            self._write(row)
        self._folder.close_tables(POSES, TRAJECTORY)

    def _write(self, estimate: Estimate) -> None:
        (xx, xy, _), (_, yy, _), (_, _, yaw) = estimate.covariance.tolist()
        numbers = [f"{value:.6f}" for value in estimate.pose.tolist()] + [f"{v:.6g}" for v in (xx, xy, yy, yaw)]
        words = estimate.status, as_text(estimate.source), as_text(cause_of(estimate)), floor_cell(estimate.floor)
        row = csv_lines([format_stamp(estimate.stamp), *numbers, f"{estimate.reliability:.4f}", *words])
        self._folder.write({POSES: row, TRAJECTORY: tum_line(estimate.stamp, estimate.pose)})


def sort_by_time(folder: Path) -> None:
    """Sort a result's poses by their stamps, which sensors of differing delays have mixed. Each row is kept."""
    for name, separator, header_lines in (POSES, b",", 1), (TRAJECTORY, b" ", 0):
        lines = (folder / name).read_bytes().splitlines(keepends=True)
        stamps = [Decimal(line.partition(separator)[0].decode()) for line in lines[header_lines:]]
        rows = sorted(zip(stamps, lines[header_lines:], strict=True), key=lambda row: row[0])
        (folder / name).write_bytes(b"".join([*lines[:header_lines], *(line for _, line in rows)]))


def floor_cell(floor: str) -> str:
    """Return a floor's name for a table. A basement's number is no formula."""
    return floor if floor.removeprefix("-").isdecimal() else as_text(floor)


def read_poses(path: Path, *, may_be_cut_off: bool = False) -> np.ndarray:
    """Return a structured array with a field for each column. One that an older file lacks is empty."""
    rows = csv.DictReader(table_lines(path, may_be_cut_off=may_be_cut_off))
    dtype = [(name, np.float64) for name in NUMBERS] + [(name, object) for name in WORDS]
    try:
        return np.fromiter(map(_values_of, rows), dtype)
    except (KeyError, TypeError, ValueError, csv.Error):
        remedy = f"It needs the columns {','.join(COLUMNS)}."
        raise InputError(path, "this is not a row of a result", remedy, f"line {rows.line_num}") from None


def _values_of(row: dict[str, str]) -> tuple[float | str, ...]:
    row.setdefault("cause", "")
    row.setdefault("floor", "")
    return *(float(row[name]) for name in NUMBERS), *(sys.intern(row[name]) for name in WORDS)

"""poses.csv and trajectory.tum: a row for each distinct stamp."""

import csv
import sys
from collections import OrderedDict
from pathlib import Path

import numpy as np

from wayfix.core.errors import InputError
from wayfix.core.files.tables import as_text
from wayfix.core.files.text import read_lines
from wayfix.core.files.tum import tum_line
from wayfix.core.messages import SECOND, Estimate
from wayfix.core.numerals import format_stamp

NUMBERS = ("t", "x", "y", "yaw", "cov_xx", "cov_xy", "cov_yy", "cov_yaw", "reliability")
COLUMNS = (*NUMBERS, "status", "source")
POSES, TRAJECTORY = "poses.csv", "trajectory.tum"
REMEMBERED = 1024  # stamps


class PoseWriter:
    """Of consecutive estimates for one stamp, the last is written. Both files are valid after each row."""

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._csv = (folder / POSES).open("w", buffering=1, encoding="utf-8", newline="")
            self._tum = (folder / TRAJECTORY).open("w", buffering=1, encoding="utf-8", newline="")
        except OSError as error:
            raise InputError(folder, f"cannot write there ({error.strerror})", "Name another folder.") from None
        self._table = csv.writer(self._csv, lineterminator="\n")
        self._table.writerow(COLUMNS)
        self._held: Estimate | None = None
        self._written: OrderedDict[int, None] = OrderedDict()

    def add(self, estimate: Estimate) -> None:
        if self._held and self._held.stamp != estimate.stamp:
            self._write(self._held)
            if estimate.stamp < self._held.stamp - 5 * SECOND and estimate.stamp not in self._written:
                self._written.clear()
        self._held = estimate

    def close(self) -> None:
        if self._held:
            self._write(self._held)
        self._csv.close()
        self._tum.close()

    def _write(self, estimate: Estimate) -> None:
        if estimate.stamp in self._written:
            return
        self._written[estimate.stamp] = None
        if len(self._written) > REMEMBERED:
            self._written.popitem(last=False)
        (xx, xy, _), (_, yy, _), (_, _, yaw) = estimate.covariance.tolist()
        numbers = [f"{value:.6f}" for value in estimate.pose.tolist()] + [f"{v:.6g}" for v in (xx, xy, yy, yaw)]
        verdict = f"{estimate.reliability:.4f}", estimate.status, as_text(estimate.source)
        self._table.writerow([format_stamp(estimate.stamp), *numbers, *verdict])
        self._tum.write(tum_line(estimate.stamp, estimate.pose))


def read_poses(path: Path) -> np.ndarray:
    """A structured array with a field for each column."""
    rows = csv.DictReader(line for _, line in read_lines(path))
    dtype = [(name, np.float64) for name in NUMBERS] + [("status", object), ("source", object)]
    try:
        values = ((*(float(row[c]) for c in NUMBERS), *(sys.intern(row[c]) for c in COLUMNS[-2:])) for row in rows)
        return np.fromiter(values, dtype)
    except (KeyError, TypeError, ValueError, csv.Error):
        remedy = f"It needs the columns {','.join(COLUMNS)}."
        raise InputError(path, "this is not a row of a result", remedy, f"line {rows.line_num}") from None

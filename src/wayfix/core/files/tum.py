"""TUM trajectories: `t x y z qx qy qz qw`, a pose a line."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.files.text import read_lines
from wayfix.core.numerals import format_stamp, split_values


def tum_line(stamp: int, pose: Floats) -> str:
    x, y, yaw = pose.tolist()
    return f"{format_stamp(stamp)} {x:.6f} {y:.6f} 0 0 0 {math.sin(yaw / 2):.9f} {math.cos(yaw / 2):.9f}\n"


def write_tum(path: Path, poses: Iterable[tuple[int, Floats]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(tum_line(stamp, pose) for stamp, pose in poses)


def read_tum(path: Path) -> Floats:
    """Rows of (seconds, x, y, yaw), in the file's order."""
    t, x, y, _, qx, qy, qz, qw = read_tum_3d(path).T
    return np.column_stack([t, x, y, np.arctan2(2 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz)])


def read_tum_3d(path: Path) -> Floats:
    rows = np.fromiter(_rows(path), np.dtype((np.float64, 8)))
    if not len(rows):
        raise InputError(path, "it holds no poses", "Give lines of `t x y z qx qy qz qw`.")
    return rows


def _rows(path: Path) -> Iterable[list[float]]:
    started = False
    for number, line in read_lines(path):
        words = split_values(line.partition("#")[0])
        if not words or (not started and not re.match(r"[-+.]?\d", words[0])):
            continue  # empty, or a title or header above the poses
        started = True
        try:
            values = [float(word) for word in words]
            if len(values) != 8 or not all(map(math.isfinite, values)):
                raise ValueError
        except ValueError:
            cause = f"{line.strip()!r:.100} is not eight numbers"
            remedy = "Write `t x y z qx qy qz qw`."
            raise InputError(path, cause, remedy, f"line {number}") from None
        yield values

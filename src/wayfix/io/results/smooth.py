"""smooth.csv: the pose that a controller would have had."""

from pathlib import Path

from wayfix.core.messages import SmoothPose
from wayfix.core.numerals import format_stamp
from wayfix.io.results.folders import ResultFolder, as_result_folder, csv_lines

SMOOTH = "smooth.csv"
COLUMNS = "t", "x", "y", "yaw", "forward", "left", "turn", "status", "jumped"


class SmoothWriter:
    """The file is made with its first row."""

    def __init__(self, folder: Path | ResultFolder) -> None:
        self._folder = as_result_folder(folder)
        self._has_table = False

    def add(self, smooth: SmoothPose) -> None:
        if not self._has_table:
            self._has_table = True
            self._folder.add_table(SMOOTH, csv_lines(COLUMNS))
        numbers = [f"{value:.6f}" for value in (*smooth.pose.tolist(), *smooth.velocity.tolist())]
        self._folder.write(
            {SMOOTH: csv_lines([format_stamp(smooth.stamp), *numbers, smooth.status, int(smooth.jumped)])}
        )

    def close(self) -> None:
        self._folder.close_tables(SMOOTH)

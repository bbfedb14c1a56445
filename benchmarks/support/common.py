"""What the benchmarks share: the data, the command, and tables."""

import json
import os
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from wayfix import Beams, Odometry, Scan
from wayfix.core.arrays import Floats
from wayfix.io.recordings.formats import open_recording
from wayfix.sensors.laser.beams import to_beams

DATA = Path(os.environ.get("WAYFIX_DATA", Path(__file__).parents[3] / "shared" / "data"))
WAYFIX = [sys.executable, "-m", "wayfix"]

DOCS = Path(__file__).parents[2] / "docs"
PRINTED: list[str] = []

Case = TypeVar("Case")


def run_into(out: Path, *arguments: object) -> dict[str, Any]:
    """The summary of `wayfix replay` or `wayfix demo`."""
    done = subprocess.run([*WAYFIX, *map(str, arguments), "--out", out], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return dict(json.loads((out / "summary.json").read_text()))


def run(*arguments: object) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as out:
        return run_into(Path(out), *arguments)


def in_parallel(function: Callable[[Case], Any], cases: Iterable[Case]) -> list[Any]:
    """For accuracy only: timings need the machine to themselves."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(function, cases))


def laser_arguments(building: str, case: str, start: bool = True) -> list[object]:
    folder = DATA / "laser" / building
    reference = folder / ("kidnap.tum" if case == "kidnap" else "reference.tum")
    known = ["--start", (folder / "start.txt").read_text()] if start else []
    return ["replay", folder / f"{case}.clf.gz", "--map", folder / "map.yaml", "--reference", reference, *known]


def laser_log(building: str, case: str) -> tuple[Floats, list[tuple[Floats, Beams]]]:
    """The start pose, and each scan with its odometry."""
    folder = DATA / "laser" / building
    recording = open_recording(folder / f"{case}.clf.gz")
    steps = []
    mount = recording.robot().mount("lidar")
    for _, message in recording.messages():
        if isinstance(message, Odometry):
            odometry = message.pose
        elif isinstance(message, Scan):
            steps.append((odometry, to_beams(message, mount, np.zeros(3), farthest=30.0)))
    return np.loadtxt(folder / "start.txt", delimiter=","), steps


def timed(function: Callable[..., object], *arguments: object, repeats: int = 15) -> float:
    """The median, in milliseconds, after a first call."""
    function(*arguments)
    return 1000 * float(np.median(timeit.repeat(lambda: function(*arguments), number=1, repeat=repeats)))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table that the docs have too."""
    PRINTED.append(detail(header, rows))


def detail(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Print a table, each row as it comes, and return it."""
    lines = ["| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|"]
    print(lines[0])
    for row in rows:
        lines.append("| " + " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
        print(lines[-1], flush=True)
    print()
    return "\n".join(lines) + "\n"


def save_plot(figure: Any, name: str) -> None:
    """Into the docs, with --write."""
    import matplotlib

    if "--write" in sys.argv:
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
            unsigned = ("Date", "Creator") if name.endswith(".svg") else ("Software",)
            figure.savefig(DOCS / name, metadata=dict.fromkeys(unsigned))

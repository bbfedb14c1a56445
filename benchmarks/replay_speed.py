"""Whole commands by the wall clock, start-up included, and the peak memory of all their processes together."""

import contextlib
import gzip
import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
import psutil

from benchmarks.support.common import DATA, WAYFIX, laser_arguments, table

INTEL_SECONDS = 2652
ROUNDS = 3
LOCALIZE = "import sys, wayfix; list(wayfix.localize(sys.argv[1], map=sys.argv[2], start=sys.argv[3]))"


def measure(arguments: list[object], out: Path | None = None, **env: str) -> tuple[float, float]:
    """Return the seconds and the megabytes of a wayfix command that takes --out."""
    with tempfile.TemporaryDirectory() as scratch:
        return measure_program([*WAYFIX, *arguments, "--out", out or scratch], **env)


def measure_program(command: list[object], **env: str) -> tuple[float, float]:
    """Return its seconds, and megabytes as the peak of its processes' summed proportional set sizes."""
    peak = 0
    started = time.monotonic()
    process = psutil.Popen(list(map(str, command)), env=os.environ | env, stdout=DEVNULL, stderr=DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        with contextlib.suppress(psutil.TimeoutExpired):
            process.wait(1)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return time.monotonic() - started, peak / 1e6


def main() -> None:
    replay = laser_arguments("intel", "crowd00")
    _, log, *options = replay
    with tempfile.TemporaryDirectory() as kernels, gzip.open(str(log)) as file:
        lines = file.readlines()
        tenth = Path(kernels, "tenth.clf")
        tenth.write_bytes(b"".join(lines[: len(lines) // 10]))
        runs = {
            "`wayfix demo`, first compilation included": measure(["demo"], NUMBA_CACHE_DIR=kernels),
            "`wayfix demo`, again": measure(["demo"], NUMBA_CACHE_DIR=kernels),
            "intel crowd00, its first tenth": measure(["replay", tenth, *options], NUMBA_CACHE_DIR=kernels),
        }
    table(["run", "s", "MB"], [[name, f"{seconds:.1f}", f"{size:.0f}"] for name, (seconds, size) in runs.items()])

    intel = DATA / "laser" / "intel"
    localize = [sys.executable, "-c", LOCALIZE, log, intel / "map.yaml", replay[-1]]
    ways = {
        "`wayfix replay`": partial(measure, replay),
        "`wayfix.localize`": partial(measure_program, localize),
    }
    # They take turns, after a round that compiles the kernels.
    rounds = [[way() for way in ways.values()] for _ in range(1 + ROUNDS)]
    medians = np.median(rounds[1:], axis=0)
    rows = [
        [name, f"{seconds:.1f}", f"{INTEL_SECONDS / seconds:.0f}", f"{size:.0f}"]
        for name, (seconds, size) in zip(ways, medians, strict=True)
    ]
    table(["intel crowd00", "s", "times real time", "MB"], rows)

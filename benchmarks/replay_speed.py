"""The whole command by the wall clock, start-up included, and the peak memory of all its processes together."""

import contextlib
import gzip
import os
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.support.common import WAYFIX, laser_arguments, run, table

INTEL_SECONDS = 2652


def measure(arguments: list[object], out: Path | None = None, **env: str) -> tuple[float, float]:
    """Seconds, and megabytes as the peak of its processes' summed proportional set sizes."""
    peak = 0
    with tempfile.TemporaryDirectory() as scratch:
        started = time.monotonic()
        command = [*WAYFIX, *map(str, arguments), "--out", out or scratch]
        process = psutil.Popen(command, env=os.environ | env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(p.memory_full_info().pss for p in (process, *process.children(recursive=True))))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(1)
        if process.returncode:
            raise RuntimeError(f"{command} failed")
        return time.monotonic() - started, peak / 1e6


def main() -> None:
    _, log, *options = laser_arguments("intel", "crowd00")
    with tempfile.TemporaryDirectory() as folder, gzip.open(str(log)) as file:
        lines, tenth = file.readlines(), Path(folder) / "tenth.clf"
        tenth.write_bytes(b"".join(lines[: len(lines) // 10]))
        rows = {
            "`wayfix demo`, first compilation included": measure(["demo"], NUMBA_CACHE_DIR=folder),
            "`wayfix demo`, again": measure(["demo"], NUMBA_CACHE_DIR=folder),
            "intel crowd00, its first tenth": measure(["replay", tenth, *options], NUMBA_CACHE_DIR=folder),
        }
        seconds, memory = measure(["replay", log, *options], NUMBA_CACHE_DIR=folder)
    rows[f"intel crowd00, whole: {INTEL_SECONDS / seconds:.0f} times real time"] = seconds, memory
    alone = "the same, `dlm`'s own processor time", f"{run('replay', log, *options)['nodes']['dlm']['seconds']:.1f}", ""
    table(["run", "s", "MB"], [*((name, f"{s:.1f}", f"{mb:.0f}") for name, (s, mb) in rows.items()), alone])

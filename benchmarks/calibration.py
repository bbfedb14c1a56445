"""`wayfix calibrate` on the first 2,500 scans of intel with one fault each, and replays with and without its file."""

import gzip
import json
import math
import subprocess
import tempfile
from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks.support.common import DATA, WAYFIX, in_parallel, run, table

FAULTS = "bent-mount", "wrong-wheels", "late-scans"


def calibrate(log: Path, out: Path, *flags: object) -> dict[str, Any]:
    command = [*WAYFIX, "calibrate", log, "--out", out, "--json", *flags]
    return dict(json.loads(subprocess.run(list(map(str, command)), capture_output=True, check=True).stdout))


def warnings(log: Path, *flags: object) -> int:
    return sum("wayfix calibrate" in text for text in run("replay", log, *flags)["warnings"])


def row(case: str, log: Path, work: Path) -> list[object]:
    file = work / f"{case}.yaml"
    first = calibrate(log, file)
    again = calibrate(log, work / f"{case} again.yaml", "--robot", file)
    figures = first["distance_scale"], first["turn_scale"], math.degrees(first["laser_yaw"]), first["laser_delay"]
    return [case, *figures, len(again["changed"]), warnings(log), warnings(log, "--robot", file)]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        start = Path(name, "intel.clf")
        with gzip.open(DATA / "laser" / "intel" / "crowd00.clf.gz", "rt") as whole:
            scans = (line for line in whole if "FLASER" in line)
            start.write_text("".join(islice(scans, 2500)))
        logs = {"as recorded": start} | {fault: DATA / "troubles" / fault / "run.clf.gz" for fault in FAULTS}
        header = "case", "distance scale", "turn scale", "laser yaw, deg", "laser delay, s", "changed by a second run"
        table([*header, "warnings", "with the file"], in_parallel(lambda case: row(case, logs[case], Path(name)), logs))

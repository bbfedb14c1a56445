"""`wayfix calibrate` on the first 2,500 scans of intel with one fault each, and replays with and without its file."""

import gzip
import json
import math
import subprocess
import tempfile
from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks.support.common import DATA, WAYFIX, run, table
from wayfix.core import se2
from wayfix.core.files.tum import read_tum, write_tum
from wayfix.core.messages import SECOND
from wayfix.core.robot import read_robot

FAULTS = "bent-mount", "wrong-wheels", "late-scans"


def calibrate(log: Path, out: Path, *flags: object) -> dict[str, Any]:
    command = [*WAYFIX, "calibrate", log, "--out", out, "--json", *flags]
    return dict(json.loads(subprocess.run(list(map(str, command)), capture_output=True, check=True).stdout))


def for_the_base(reference: Path, robot_file: Path, out: Path) -> Path:
    """A reference has the laser's poses by its stamps. A calibrated robot gives the base's, by the wheels'."""
    robot = read_robot(robot_file)
    back, delay = se2.inverse(robot.mount("lidar").planar()), robot.delays.get("lidar", 0.0)
    write_tum(out, [(round((row[0] - delay) * SECOND), se2.compose(row[1:], back)) for row in read_tum(reference)])
    return out


def replayed(log: Path, site: Path, reference: Path, *flags: object) -> list[object]:
    known = "--map", site / "map.yaml", "--start", (site / "start.txt").read_text()
    summary = run("replay", log, *known, "--reference", reference, *flags)
    error, warned = summary["error"], sum("wayfix calibrate" in text for text in summary["warnings"])
    return [
        error["median"],
        error["p95"],
        math.degrees(error["yaw_median"]),
        summary["status"].get("tracking", 0.0),
        warned,
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        work, found, replays = Path(name), [], []
        with gzip.open(DATA / "laser" / "intel" / "crowd00.clf.gz", "rt") as whole:
            (work / "intel.clf").write_text("".join(islice((line for line in whole if "FLASER" in line), 2500)))
        cases = {"as recorded": (work / "intel.clf", DATA / "troubles" / FAULTS[0])}
        cases |= {fault: (DATA / "troubles" / fault / "run.clf.gz", DATA / "troubles" / fault) for fault in FAULTS}
        for case, (log, site) in cases.items():
            first = calibrate(log, file := work / f"{case}.yaml")
            again = calibrate(log, work / f"{case} again.yaml", "--robot", file)
            figures = first["distance_scale"], first["turn_scale"], math.degrees(first["laser_yaw"])
            found.append([case, *figures, first["laser_delay"], len(again["changed"])])
            moved = for_the_base(site / "reference.tum", file, work / "base.tum")
            replays.append([case, "no", *replayed(log, site, site / "reference.tum")])
            replays.append([case, "yes", *replayed(log, site, moved, "--robot", file)])
    table(
        ["case", "distance scale", "turn scale", "laser yaw, deg", "laser delay, s", "changed by a second run"], found
    )
    table(["case", "with the file", "median, m", "p95, m", "heading, deg", "tracking", "warnings"], replays)

"""`wayfix map grid` and `map update`: accuracy, time and memory, replays on their maps, and a large site.
It also draws docs/intel.png."""

import gzip
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.replay_speed import measure
from benchmarks.support.common import DATA, run_into, table
from benchmarks.support.picture import draw
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.files.tum import read_tum
from wayfix.simulation.floor import Floor
from wayfix.tools.report.metrics import pair

BAGS = "turtlebot3/rosbag2_2026_02_02-14_33_55", "olin/macfirst_floor_take_2", "birmingham/trace1.bag"


def aligned_errors(site: Path, reference: Floats) -> list[float]:
    made = read_tum(site / "trajectory.tum")
    first, second = pair(made[:, 0], reference[:, 0])
    ours, theirs = made[first, 1:3] @ [1, 1j], reference[second, 1:3] @ [1, 1j]
    ours, theirs = ours - ours.mean(), theirs - theirs.mean()
    return list(np.percentile(np.abs(ours * np.exp(1j * np.angle(np.vdot(ours, theirs))) - theirs), [50, 95]))


def zeroed(log: Path, copy: Path) -> Path:
    with gzip.open(log, "rt") as file:
        scans = [words for line in file if (words := line.split())[:1] == ["FLASER"]]
    copy.write_text("".join(" ".join([*words[:-9], *"000000", *words[-3:]]) + "\n" for words in scans))
    return copy


def real_logs(work: Path) -> Iterator[list[object]]:
    for building in ("intel", "fr079"):
        folder = DATA / "laser" / building
        logs = {case: folder / f"{case}.clf.gz" for case in ("crowd00", "crowd35")}
        for case, log in (logs | {"zeroed": zeroed(logs["crowd00"], work / "zeroed.clf")}).items():
            seconds, memory = measure(["map", "grid", log], site := work / f"{building}-{case}")
            errors = aligned_errors(site, read_tum(folder / "reference.tum"))
            yield [building, case, *errors, f"{seconds:.0f}", f"{memory:.0f}"]


def replays(work: Path) -> Iterator[list[object]]:
    def row(name: str, *arguments: object) -> list[object]:
        summary = run_into(work / f"replay of {name}", "replay", *arguments)
        error = summary.get("error", {})
        return [name, error.get("median", ""), error.get("lost", ""), f"{summary['status'].get('tracking', 0):.0%}"]

    for building in ("intel", "fr079"):
        site, log = work / f"{building}-crowd00", DATA / "laser" / building / "crowd60.clf.gz"
        yield row(f"{building}, crowd60", log, "--map", site, "--start=0,0,0", "--reference", site / "trajectory.tum")
    for case in ("moved-things", "off-the-map"):
        folder = DATA / "troubles" / case
        drive = [folder / "run.clf.gz", "--start", (folder / "start.txt").read_text()]
        measure(["map", "update", *drive, "--map", folder / "map.yaml"], work / case)
        yield row(f"{case}, updated", *drive, "--map", work / case, "--reference", folder / "reference.tum")
    for bag in BAGS:
        measure(["map", "grid", DATA / "bags" / bag], site := work / (name := bag.partition("/")[0]))
        yield row(name, DATA / "bags" / bag, "--map", site, "--start=0,0,0")


def warehouse(log: Path, aisles: int) -> Floats:
    """Write a drive up and down every aisle, and return its true poses as rows of time, x and y."""
    racks = [(0, 3 * k + 1, 30, 3 * k + 2) for k in range(aisles - 1)]
    floor = Floor([[(a, b), (c, b), (c, d), (a, d), (a, b)] for a, b, c, d in [(-3, -1, 33, 3 * aisles - 2), *racks]])
    rng, bearings = np.random.default_rng(0), np.radians(np.arange(-90, 91))
    truth, wheels, rows = se2.pose(-1.5), se2.pose(), list[list[float]]()
    with log.open("w") as file:
        for aisle in range(aisles):
            ahead, turn = [se2.pose(0.1)], [se2.pose(yaw=(-1) ** aisle * math.pi / 40)] * 20
            for step in ahead * 330 + (turn + ahead * 30 + turn) * (aisle + 1 < aisles):
                truth = se2.compose(truth, step)
                wheels = se2.compose(wheels, step * (1.01, 1, 1.03) + rng.normal(0, 0.002, 3))
                ranges = floor.cast(np.full(181, complex(*truth[:2])), np.exp(1j * (truth[2] + bearings)))
                ranges, t = np.where(ranges < 12, ranges + rng.normal(0, 0.01, 181), 81.9), len(rows) / 10
                print("FLASER 181", *ranges.round(3), *wheels, *wheels, t, "host", t, file=file)
                rows.append([t, *truth[:2]])
    return np.array(rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        work, rows = Path(name), []
        measure(["map", "grid", DATA / "bags" / BAGS[2]])
        table(["building", "case", "median", "p95", "s", "MB"], real_logs(work))
        table(["replay", "median", "lost", "tracking"], replays(work))
        draw(work / "intel-crowd00", work / "replay of intel, crowd60")
        for aisles in (8, 80):
            truth = warehouse(work / "aisles.clf", aisles)
            seconds, memory = measure(["map", "grid", work / "aisles.clf"], work / str(aisles))
            rows.append([aisles, *aligned_errors(work / str(aisles), truth), f"{seconds:.1f}", f"{memory:.0f}"])
        table(["aisles", "median", "p95", "s", "MB"], rows)

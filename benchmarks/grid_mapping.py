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


def aligned_errors(ours: Floats, theirs: Floats) -> Floats:
    """Return the distances between pairs of points (n, 2), after the rigid motion that fits them best."""
    ours = (ours - ours.mean(axis=0)) @ [1, 1j]
    theirs = (theirs - theirs.mean(axis=0)) @ [1, 1j]
    rotation = np.exp(1j * np.angle(np.vdot(ours, theirs)))
    return np.abs(ours * rotation - theirs)


def median_and_p95(site: Path, reference: Floats) -> list[float]:
    """Score a site's trajectory against rows of time, x and y."""
    made = read_tum(site / "trajectory.tum")
    made_rows, reference_rows = pair(made[:, 0], reference[:, 0])
    errors = aligned_errors(made[made_rows, 1:3], reference[reference_rows, 1:3])
    return list(np.percentile(errors, [50, 95]))


def zeroed(log: Path, copy: Path) -> Path:
    """Copy a CARMEN log's scans, with every odometry pose set to zero."""
    with gzip.open(log, "rt") as file:
        scans = [line.split() for line in file if line.startswith("FLASER")]
    copy.write_text("".join(" ".join([*words[:-9], *["0"] * 6, *words[-3:]]) + "\n" for words in scans))
    return copy


def real_logs(work: Path) -> Iterator[list[object]]:
    for building in ("intel", "fr079"):
        folder = DATA / "laser" / building
        logs = {case: folder / f"{case}.clf.gz" for case in ("crowd00", "crowd35")}
        logs["zeroed"] = zeroed(logs["crowd00"], work / "zeroed.clf")
        for case, log in logs.items():
            site = work / f"{building}-{case}"
            seconds, memory = measure(["map", "grid", log], site)
            errors = median_and_p95(site, read_tum(folder / "reference.tum"))
            yield [building, case, *errors, f"{seconds:.0f}", f"{memory:.0f}"]


def replays(work: Path) -> Iterator[list[object]]:
    def row(name: str, *arguments: object) -> list[object]:
        summary = run_into(work / f"replay of {name}", "replay", *arguments)
        error = summary.get("error", {})
        return [name, error.get("median", ""), error.get("lost", ""), f"{summary['status'].get('tracking', 0):.0%}"]

    for building in ("intel", "fr079"):
        site = work / f"{building}-crowd00"
        log = DATA / "laser" / building / "crowd60.clf.gz"
        yield row(f"{building}, crowd60", log, "--map", site, "--start=0,0,0", "--reference", site / "trajectory.tum")
    for case in ("moved-things", "off-the-map"):
        folder = DATA / "troubles" / case
        drive = [folder / "run.clf.gz", "--start", (folder / "start.txt").read_text()]
        measure(["map", "update", *drive, "--map", folder / "map.yaml"], work / case)
        yield row(f"{case}, updated", *drive, "--map", work / case, "--reference", folder / "reference.tum")
    for bag in BAGS:
        name = bag.partition("/")[0]
        site = work / name
        measure(["map", "grid", DATA / "bags" / bag], site)
        yield row(name, DATA / "bags" / bag, "--map", site, "--start=0,0,0")


def warehouse_floor(aisles: int) -> Floor:
    """Racks 30 m long and 1 m deep, with aisles 2 m wide between them."""
    hall = (-3, -1, 33, 3 * aisles - 2)
    racks = [(0, 3 * k + 1, 30, 3 * k + 2) for k in range(aisles - 1)]
    return Floor([[(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)] for x0, y0, x1, y1 in [hall, *racks]])


def warehouse_steps(aisles: int) -> Iterator[Floats]:
    """Yield the steps of a drive up and down every aisle."""
    ahead = [se2.pose(0.1)]
    for aisle in range(aisles):
        yield from ahead * 330
        if aisle + 1 < aisles:
            quarter_turn = [se2.pose(yaw=(-1) ** aisle * math.pi / 40)] * 20
            yield from quarter_turn + ahead * 30 + quarter_turn


def warehouse(log: Path, aisles: int) -> Floats:
    """Write that drive as a CARMEN log, and return its true poses as rows of time, x and y."""
    floor = warehouse_floor(aisles)
    rng = np.random.default_rng(0)
    bearings = np.radians(np.arange(-90, 91))
    truth = se2.pose(-1.5)
    wheels = se2.pose()
    rows = []
    with log.open("w") as file:
        for count, step in enumerate(warehouse_steps(aisles)):
            time = count / 10
            truth = se2.compose(truth, step)
            wheels = se2.compose(wheels, step * (1.01, 1, 1.03) + rng.normal(0, 0.002, 3))
            ranges = floor.cast(np.full(181, complex(*truth[:2])), np.exp(1j * (truth[2] + bearings)))
            ranges = np.where(ranges < 12, ranges + rng.normal(0, 0.01, 181), 81.9)
            print("FLASER 181", *ranges.round(3), *wheels, *wheels, time, "host", time, file=file)
            rows.append([time, *truth[:2]])
    return np.array(rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        measure(["map", "grid", DATA / "bags" / BAGS[2]])  # so that no timed run has to compile the kernels
        table(["building", "case", "median", "p95", "s", "MB"], real_logs(work))
        table(["replay", "median", "lost", "tracking"], replays(work))
        draw(work / "intel-crowd00", work / "replay of intel, crowd60")
        rows = []
        for aisles in (8, 80):
            truth = warehouse(work / "aisles.clf", aisles)
            seconds, memory = measure(["map", "grid", work / "aisles.clf"], work / str(aisles))
            rows.append([aisles, *median_and_p95(work / str(aisles), truth), f"{seconds:.1f}", f"{memory:.0f}"])
        table(["aisles", "median", "p95", "s", "MB"], rows)

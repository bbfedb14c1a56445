"""`wayfix map grid` and `map update`: accuracy, time and memory, replays on their maps, and a large site.
It also draws docs/intel.png."""

import gzip
import math
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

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
# Each with its reference, and the size of its cells.
OTHERS = {
    "clock-back": ("bags/forms/clock-back", "clock-back.tum", 0.05),
    "floor-hits": ("troubles/floor-hits/run.clf.gz", "reference.tum", 0.05),
    "mirrored": ("troubles/mirrored/run.clf.gz", "reference.tum", 0.05),
    "killian": ("drives/killian/run.clf.gz", "reference.tum", 0.1),
    "victoria": ("drives/victoria/drive.mcap", "reference.tum", 0.2),
}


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


def cut_logs(log: Path, work: Path) -> dict[str, list[Path]]:
    """Return a CARMEN log with a gap of 30 s in its middle, and as three recordings out of order."""
    with gzip.open(log, "rt") as file:
        lines = file.readlines()
    times = np.array([float(line.split()[-3]) for line in lines])
    gap = work / "gap.clf"
    gap.write_text("".join(np.compress(np.abs(times - np.median(times)) > 15, lines)))
    parts = [work / f"part{number}.clf" for number in range(3)]
    for part, its_lines in zip(parts, np.array_split(lines, 3), strict=True):
        part.write_text("".join(its_lines))
    return {"gap": [gap], "shuffled": [parts[2], parts[0], parts[1]]}


def mapped(name: str, arguments: list[Any], reference: Path, site: Path) -> list[object]:
    """Map a drive, and return its row of the table."""
    seconds, memory = measure(["map", "grid", *arguments], site)
    truth = read_tum(reference)
    kept = len(pair(read_tum(site / "trajectory.tum")[:, 0], truth[:, 0])[0]) / len(truth)
    verdict = "good" if "The map is good" in (site / "report.html").read_text() else "doubtful"
    return [name, *median_and_p95(site, truth), f"{kept:.0%}", verdict, f"{seconds:.0f}", f"{memory:.0f}"]


def real_logs(work: Path) -> Iterator[list[object]]:
    for building in ("intel", "fr079"):
        folder = DATA / "laser" / building
        logs = {case: [folder / f"{case}.clf.gz"] for case in ("crowd00", "crowd35", "kidnap")}
        logs["zeroed"] = [zeroed(logs["crowd00"][0], work / "zeroed.clf")]
        for case, its_logs in (logs | cut_logs(logs["crowd00"][0], work)).items():
            reference = folder / ("kidnap.tum" if case == "kidnap" else "reference.tum")
            yield mapped(f"{building}, {case}", its_logs, reference, work / f"{building}-{case}")
    for name, (recording, reference_name, resolution) in OTHERS.items():
        arguments = [DATA / recording, "--resolution", resolution]
        yield mapped(name, arguments, (DATA / recording).with_name(reference_name), work / name)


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


def corridor_floor(metres: int) -> Floor:
    """A corridor 2 m wide, with a door set back into each wall about every 7 m."""
    rng = np.random.default_rng(0)
    sides = []
    for side in (-1, 1):
        doors = np.arange(0, metres, 7.0) + rng.uniform(0, 5, math.ceil(metres / 7))
        recess = [(0, 1), (0, 1.25), (1, 1.25), (1, 1)]
        sides.append([(-3, side), *((x + dx, side * y) for x in doors for dx, y in recess), (metres + 9, side)])
    return Floor([[*sides[0], *sides[1][::-1], sides[0][0]]])


def simulated_log(log: Path, floor: Floor, steps: Iterable[Floats]) -> Floats:
    """Write a drive as a CARMEN log, and return its true poses as rows of time, x and y."""
    rng = np.random.default_rng(0)
    bearings = np.radians(np.arange(-90, 91))
    truth = se2.pose(-1.5)
    wheels = se2.pose()
    rows = []
    with log.open("w") as file:
        for count, step in enumerate(steps):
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
        table(["drive", "median", "p95", "kept", "verdict", "s", "MB"], real_logs(work))
        table(["replay", "median", "lost", "tracking"], replays(work))
        draw(work / "intel-crowd00", work / "replay of intel, crowd60")
        sites = {f"{aisles} aisles": (warehouse_floor(aisles), warehouse_steps(aisles)) for aisles in (8, 80)}
        sites["2 km of corridor"] = corridor_floor(2000), iter([se2.pose(0.2)] * 10_000)
        rows = []
        for site, (floor, steps) in sites.items():
            truth = simulated_log(work / "drive.clf", floor, steps)
            seconds, memory = measure(["map", "grid", work / "drive.clf"], work / site)
            rows.append([site, *median_and_p95(work / site, truth), f"{seconds:.1f}", f"{memory:.0f}"])
        table(["site", "median", "p95", "s", "MB"], rows)

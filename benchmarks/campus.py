"""The simulated `campus`: the worst error in metres in each part of the drive, with ideal and realistic sensors."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.support.arbiters import Case, Track, compare
from benchmarks.support.common import table
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.simulation.survey import write_site
from wayfix.tools.replay.plan import Options

SEEDS = range(1001, 1005)
LISTENERS: dict[str, tuple[str, dict[str, object]]] = {
    "the plain product": ("`fusion`", {"method": "product"}),
    "`switch`": ("`fusion`", {"script": "switch.py"}),
}


def drive(kind: bool, site: Path, seed: int) -> dict[str, Track]:
    case = Case.simulated(Simulation(load_scenario("campus", kind=kind), seed), site)
    return compare(case, {"`fusion`": Options(without=["people"])}, LISTENERS)


def worst_by_part(track: Track) -> list[float]:
    x, y, _ = track.truth.T
    return [track.errors[part].max() for part in ((x < 44) & (y < 18), (x >= 44) & (y < 18), y >= 18)]


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        for world, kind in ("ideal", True), ("realistic", False):
            write_site(Simulation(load_scenario("campus", kind=kind), 0), site := Path(folder))
            drives = list(pool.map(partial(drive, kind, site), SEEDS))
            for name in drives[0]:
                tracks = [each[name] for each in drives]
                means = np.mean([(track.errors.mean(), track.outside_99()) for track in tracks], axis=0)
                rows.append([world, name, *np.max([worst_by_part(track) for track in tracks], axis=0), *means])
    parts = "road: GPS multipath", "square: laser mismatch", "changed car park"
    table(["sensors", "arbiter", *parts, "mean", "outside_99"], rows)

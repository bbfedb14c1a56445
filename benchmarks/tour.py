"""The simulated `tour`: each localizer alone, and both arbiters, with ideal and realistic sensors."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.support.arbiters import Case, Track, compare
from benchmarks.support.common import table
from wayfix.core.messages import SECOND
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.simulation.survey import write_site
from wayfix.tools.replay.plan import Options

SEEDS = range(1001, 1003)
LOCALIZERS = ("dlm", "ndt", "overhead")
VARIANTS = {f"`{name}`": Options(without=["people", *(n for n in LOCALIZERS if n != name)]) for name in LOCALIZERS}
VARIANTS["`fusion`"] = Options(without=["people"])
SWITCHES: dict[str, tuple[str, dict[str, object]]] = {
    f"`switch`, penalty {penalty}": ("`fusion`", {"script": "switch.py", "penalty": penalty}) for penalty in (0, 0.12)
}


def drive(kind: bool, seed: int) -> dict[str, Track]:
    with tempfile.TemporaryDirectory() as folder:
        write_site(simulation := Simulation(load_scenario("tour", kind=kind), seed), Path(folder))
        return compare(Case.simulated(simulation, Path(folder)), VARIANTS, SWITCHES)


def figures(tracks: list[Track]) -> list[object]:
    errors = np.concatenate([track.errors for track in tracks])
    minutes = sum(track.poses[-1].stamp for track in tracks) / SECOND / 60
    losses, switches = (sum(map(count, tracks)) for count in (Track.losses, Track.switches))
    return [losses, errors.mean(), errors.max(), np.mean([t.outside_99() for t in tracks]), round(switches / minutes)]


def main() -> None:
    rows = []
    with ProcessPoolExecutor() as pool:
        for world, kind in ("ideal", True), ("realistic", False):
            drives = list(pool.map(partial(drive, kind), SEEDS))
            rows += [[world, name, *figures([tracks[name] for tracks in drives])] for name in drives[0]]
    table(["sensors", "", "times lost", "mean", "worst", "outside_99", "changes of source a minute"], rows)

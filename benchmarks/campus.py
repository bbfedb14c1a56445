"""The simulated `campus` over 10 seeds: the worst error in metres in each part of the drive, and the mean error of
the same drive with no fault in it."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.support.arbiters import Case, Track, compare
from benchmarks.support.common import table
from wayfix.simulation.scenario import Scenario, load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.simulation.survey import write_site
from wayfix.tools.replay.plan import Options

SEEDS = range(10)
VARIANTS = {
    "`fusion`": Options(without=["people"]),
    "the plain product": Options(without=["people"], set=["fusion.method=product"]),
    "the product, with repeats discounted": Options(without=["people"], set=["fusion.method=discounted"]),
    "`switch`": Options(without=["people"], swap=["fusion=switch"]),
}


def faultless(scenario: Scenario) -> Scenario:
    assert scenario.gnss
    return scenario.as_mapped().model_copy(update={"gnss": scenario.gnss.model_copy(update={"multipath": []})})


def drive(scenario: Scenario, site: Path, seed: int) -> dict[str, Track]:
    return compare(Case.simulated(Simulation(scenario, seed), site), VARIANTS)


def worst_by_part(track: Track) -> list[float]:
    x, y, _ = track.truth.T
    return [track.errors[part].max() for part in ((x < 44) & (y < 18), (x >= 44) & (y < 18), y >= 18)]


def main() -> None:
    scenario = load_scenario("campus")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        write_site(Simulation(scenario, 0), site := Path(folder))
        faulty, clean = (list(pool.map(partial(drive, each, site), SEEDS)) for each in (scenario, faultless(scenario)))
    rows = []
    for name in VARIANTS:
        worst = np.array([worst_by_part(tracks[name]) for tracks in faulty])
        means = [np.mean([tracks[name].errors.mean() for tracks in drives]) for drives in (faulty, clean)]
        outside = [np.mean([tracks[name].outside_99() for tracks in drives]) for drives in (faulty, clean)]
        rows.append([name, *worst.max(axis=0), worst.max(axis=1).mean(), means[0], outside[0], means[1], outside[1]])
    parts = "road: GPS multipath", "square: laser mismatch", "changed car park", "a seed's worst, on average"
    table(["arbiter", *parts, "mean", "outside_99", "no fault: mean", "outside_99"], rows)

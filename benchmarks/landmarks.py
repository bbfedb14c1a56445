"""Beacons and landmarks: `wayfix replay` on the real sets (the worst of three seeds), the two kinds of mapping, and
the simulated `beacon-field` with no start pose, as the mean error in metres over 20 seeds."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.support.common import DATA, detail, in_parallel, run, table
from benchmarks.support.landmarks import field_errors, slam_errors
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation

FIGURES = "mean", "median", "outside_99"
CASES = ("plaza1", True), ("plaza1", False), ("mrclam6-1", True), ("ble-straight", True)


def real(name: str, start: bool) -> list[object]:
    folder = DATA / "beacons" / name
    arguments = ["replay", folder / "recording", "--map", folder / "site", "--reference", folder / "reference.tum"]
    arguments += ["--start", (folder / "start.txt").read_text()] * start
    errors = in_parallel(lambda seed: run(*arguments, "--seed", seed)["error"], range(3))
    driven = start and (folder / "recording" / "odometry.csv").exists()
    alone = run(*arguments[:2], *arguments[4:])["error"]["mean"] if driven else ""
    return [name + ", no start" * (not start), *(max(error[figure] for error in errors) for figure in FIGURES), alone]


def field(case: tuple[bool, int, int]) -> float:
    beacons, particles, seed = case
    streams = ["wheels", "sightings", *["beacons"] * beacons]
    return float(field_errors(Simulation(load_scenario("beacon-field", kind=True), seed, streams), particles).mean())


def main() -> None:
    table(["recording", *FIGURES, "mean by odometry alone"], (real(*case) for case in CASES))
    mapped, strays = slam_errors()
    rows = [["mrclam6-1: mean error of the landmarks, m", mapped.mean()], ["other ids mapped", strays or "none"]]
    detail(["mapping", ""], rows)
    with ProcessPoolExecutor() as pool:

        def cell(beacons: bool, particles: int) -> float:
            return float(np.mean(list(pool.map(field, [(beacons, particles, seed) for seed in range(20)]))))

        detail(
            ["beacons", "800 particles", "2,000 particles"],
            (["with" if beacons else "without", cell(beacons, 800), cell(beacons, 2000)] for beacons in (False, True)),
        )

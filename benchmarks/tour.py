"""The simulated `tour`: each localizer alone, and both arbiters, on the same four drives of four laps.
It also draws docs/penalty.svg."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.support.arbiters import Case, Track, compare
from benchmarks.support.common import save_plot, table
from wayfix.core.messages import SECOND
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.simulation.survey import write_site
from wayfix.tools.replay.plan import Options

SEEDS, LAPS = range(4), 4
LOCALIZERS, PENALTIES = ("dlm", "ndt", "overhead"), (0.0, 0.01, 0.02, 0.04, 0.08, 0.12, 0.17, 0.25)
VARIANTS = {f"`{name}`": Options(without=[n for n in LOCALIZERS if n != name]) for name in LOCALIZERS} | {
    "`switch`": Options(swap=["fusion=switch"]),
    "`fusion`": Options(),
}
LISTENERS = {f"P={penalty}": ("`switch`", {"penalty": penalty}) for penalty in PENALTIES}


def drive(seed: int) -> dict[str, Track]:
    scenario = load_scenario("tour")
    scenario = scenario.model_copy(update={"route": scenario.route.model_copy(update={"laps": LAPS})})
    with tempfile.TemporaryDirectory() as folder:
        write_site(simulation := Simulation(scenario, seed), Path(folder))
        return compare(Case.simulated(simulation, Path(folder)), VARIANTS, LISTENERS)


def minutes(tracks: list[Track]) -> float:
    return sum(track.poses[-1].stamp for track in tracks) / SECOND / 60


def figures(tracks: list[Track]) -> dict[str, object]:
    errors = np.concatenate([track.errors for track in tracks])
    return {
        "minutes": round(minutes(tracks)),
        "metres": round(sum(np.hypot(*np.diff(track.truth[:, :2], axis=0).T).sum() for track in tracks)),
        "times lost": sum(track.losses() for track in tracks),
        "mean error": errors.mean(),
        "worst error": errors.max(),
        "mean reliability": np.mean([estimate.reliability for track in tracks for estimate in track.poses]),
        "outside_99": np.mean([track.outside_99() for track in tracks]),
    }


def draw(by_penalty: list[list[Track]]) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
    left.plot(PENALTIES, [sum(t.switches() for t in tracks) / minutes(tracks) for tracks in by_penalty], "o-")
    right.plot(PENALTIES, [figures(tracks)["mean error"] for tracks in by_penalty], "o-")
    left.set(xlabel="penalty P", ylabel="switches a minute", ylim=(0, None))
    right.set(xlabel="penalty P", ylabel="mean error, m", ylim=(0, None))
    save_plot(figure, "penalty.svg")


def main() -> None:
    with ProcessPoolExecutor() as pool:
        drives = list(pool.map(drive, SEEDS))
    columns = [figures([tracks[name] for tracks in drives]) for name in VARIANTS]
    table(["", *VARIANTS], ([figure, *(column[figure] for column in columns)] for figure in columns[0]))
    draw([[tracks[f"P={penalty}"] for tracks in drives] for penalty in PENALTIES])

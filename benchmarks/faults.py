"""The estimator on random scenarios of the simulator, and on real laser logs with made-up GPS and beacons."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.support.arbiters import LOCALIZER_OF, Case, Track, compare
from benchmarks.support.common import table
from benchmarks.support.semi_real import semi_real
from wayfix.core.messages import SECOND
from wayfix.estimation.fusion.likelihood import GATE, SLACK, likeliest
from wayfix.simulation.scenario import load_scenario
from wayfix.simulation.simulation import Simulation
from wayfix.simulation.survey import write_site
from wayfix.tools.replay.plan import Options

SEEDS = range(2001, 2031)  # The estimator was tuned, or its failures were studied, on those under 2000.
LOGS = [(log, crowd, beacons) for log in ("intel", "fr079") for crowd in ("crowd00", "crowd60") for beacons in (0, 1)]
DEFAULT = "`mixture`, the default"
PRODUCT = "`product`"
POLICIES = {f"`{method}`": {"method": method} for method in ("vote", "gate", "discounted", "product")}
GRACE = 2.0  # s after a fault in which a sensor may still be named


class Figures(NamedTuple):
    mean: float
    p95: float
    wrong_but_sure: float
    outside_99: float
    named_after: list[float]
    named_wrongly: float


class Result(NamedTuple):
    localizers: int
    best_alone: float
    of: dict[str, Figures]

    def keeps_up(self, name: str) -> bool:
        return self.of[name].mean <= max(1.1 * self.best_alone, self.best_alone + 0.01)


def shows(track: Track, case: Case, localizer: str, start: float, end: float) -> float | None:
    """When a jump first reaches the arbiter. A camera may not have the robot in view, and a laser holds its pose for
    a while by its local map."""
    times, *axes = case.reference.T
    for said in (each for each in track.heard if each.source.startswith(localizer) and each.evidence):
        if start <= (t := said.stamp / SECOND) < end - GRACE:
            truth = np.array([np.interp(t, times, axis) for axis in axes[:2]] + [said.pose[2]])
            if likeliest(said.evidence, truth, SLACK).surprise > GATE:
                return t
    return None


def figures(track: Track, case: Case, localizers: set[str]) -> Figures:
    delays = []
    wrongly = []
    for name in sorted(localizers):
        named = track.names(name)
        sound = np.ones(len(track.seconds), bool)
        for _, start, end, jumps in (fault for fault in case.faults if fault.localizer == name):
            sound &= (track.seconds < start) | (track.seconds > end + GRACE)
            if jumps and (shown := shows(track, case, name, start, end)):
                when = track.seconds[named & (track.seconds >= start) & (track.seconds < end)]
                delays.append(when.min(initial=np.inf) - shown)
        wrongly.append(named[sound].mean())
    errors = track.errors
    honesty = (track.wrong_but_sure(), track.outside_99())
    return Figures(errors.mean(), np.percentile(errors, 95), *honesty, delays, np.mean(wrongly))


def measure(case: Case, localizers: set[str], policies: dict[str, dict[str, str]] = POLICIES) -> Result:
    """The other policies hear the default's localizers, and so have the help of its hints."""
    variants = {name: Options(without=sorted(localizers - {name})) for name in sorted(localizers)}
    listeners = {name: (DEFAULT, settings) for name, settings in policies.items()}
    switch = {"`switch`": (DEFAULT, {"script": "switch.py"})} if policies else {}
    tracks = compare(case, {DEFAULT: Options()} | variants, listeners | switch)
    alone = {name: tracks.pop(name) for name in variants}
    best = min(track.errors.mean() for track in alone.values())
    return Result(len(alone), best, {name: figures(track, case, localizers) for name, track in tracks.items()})


def simulated(seed: int, policies: dict[str, dict[str, str]] = POLICIES) -> Result:
    scenario = load_scenario("random", seed=seed)
    with tempfile.TemporaryDirectory() as site:
        write_site(simulation := Simulation(scenario, seed), Path(site))
        localizers = {name for sensor, name in LOCALIZER_OF.items() if getattr(scenario, sensor)}
        return measure(Case.simulated(simulation, Path(site)), localizers, policies)


def real(log: tuple[str, str, int], seed: int = SEEDS[0]) -> Result:
    with tempfile.TemporaryDirectory() as site:
        case = semi_real(*log[:2], Path(site), seed, with_beacons=bool(log[2]))
        return measure(case, {"dlm", "gps"} | ({"landmark_mcl"} if log[2] else set()), {PRODUCT: POLICIES[PRODUCT]})


def ablation(name: str, results: list[Result]) -> list[object]:
    each = [result.of[name] for result in results]
    three = [result.of for result in results if result.localizers >= 3]
    delays = np.concatenate([figures.named_after for figures in each])
    return [
        name,
        np.mean([figures.mean for figures in each]),
        f"{sum(result.keeps_up(name) for result in results)} of {len(results)}",
        np.mean([of[name].p95 for of in three]),
        f"{sum(of[name].p95 < of[PRODUCT].p95 / 3 for of in three)} of {len(three)}",
        np.mean([figures.wrong_but_sure for figures in each]),
        np.mean([figures.outside_99 for figures in each]),
        f"{np.count_nonzero(delays <= 2)} of {len(delays)}",
        np.mean([figures.named_wrongly for figures in each]),
    ]


def report(drawn: list[Result], logged: list[Result]) -> None:
    header = "policy", "mean", "keeps up", "p95 of 3", "a third of `product`'s", "wrong_but_sure", "outside_99"
    table([*header, "named in 2 s", "named wrongly"], (ablation(name, drawn) for name in drawn[0].of))
    rows = []
    for (log, crowd, beacons), result in zip(LOGS, logged, strict=True):
        ours = result.of[DEFAULT]
        errors = result.best_alone, ours.mean, ours.p95, result.of[PRODUCT].p95, ours.wrong_but_sure, ours.outside_99
        slowest = f"{max(ours.named_after):.1f}" if ours.named_after else ""
        rows.append([f"{log}, {crowd}, GPS{' and beacons' * beacons}", *errors, slowest, ours.named_wrongly])
    header = "case", "best alone", "mean", "p95", "`product`'s p95", "wrong_but_sure", "outside_99"
    table([*header, "slowest naming, s", "named wrongly"], rows)


def main() -> None:
    with ProcessPoolExecutor() as pool:
        report(list(pool.map(simulated, SEEDS)), list(pool.map(real, LOGS)))

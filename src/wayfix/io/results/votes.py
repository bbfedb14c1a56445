"""votes.csv: each localizer's state, reliability and correlation with the others, once a second and at each change."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from wayfix.core.files.tables import as_text
from wayfix.core.messages import Vote
from wayfix.core.numerals import format_stamp
from wayfix.io.results.folders import ResultFolder, as_result_folder, csv_lines
from wayfix.io.results.rows import read_rows

VOTES = "votes.csv"


class Opinion(NamedTuple):
    t: float
    sensor: str
    state: str
    reliability: float
    correlations: dict[str, float]


class VoteWriter:
    """With one localizer there is no vote, and no file."""

    def __init__(self, folder: Path | ResultFolder) -> None:
        self._folder = as_result_folder(folder)

    def add(self, vote: Vote) -> None:
        self._folder.add_table(VOTES, csv_lines(Opinion._fields))
        table = []
        names = vote.sensors
        rows = vote.correlations.reshape(len(names), len(names))
        for name, state, reliability, row in zip(names, vote.states, vote.reliabilities, rows, strict=True):
            pairs = (f"{n}:{rho:.3f}" for n, rho in zip(names, row, strict=True) if n != name and not math.isnan(rho))
            table.append(
                [format_stamp(vote.stamp), as_text(name), state, f"{reliability:.4f}", as_text(" ".join(pairs))]
            )
        self._folder.write({VOTES: csv_lines(*table)})

    def close(self) -> None:
        self._folder.close_tables(VOTES)


def read_votes(path: Path) -> list[Opinion]:
    def opinion(t: str, sensor: str, state: str, reliability: str, pairs: str) -> Opinion:
        correlations = {name: float(rho) for name, _, rho in (pair.rpartition(":") for pair in pairs.split())}
        return Opinion(float(t), sensor, state, float(reliability), correlations)

    return read_rows(path, opinion) if path.exists() else []


def by_sensor(votes: Sequence[Opinion]) -> dict[str, list[Opinion]]:
    found = defaultdict(list)
    for opinion in votes:
        found[opinion.sensor].append(opinion)
    return dict(sorted(found.items()))


def state_shares(votes: Sequence[Opinion]) -> dict[str, dict[str, float]]:
    """For each localizer, the share of the time in each state."""
    shares = {}
    for sensor, opinions in by_sensor(votes).items():
        spans = Counter[str]()
        for opinion, until in zip(opinions, [*(later.t for later in opinions[1:]), opinions[-1].t], strict=True):
            spans[opinion.state] += max(round(1000 * (until - opinion.t)), 1)
        shares[sensor] = {state: round(span / spans.total(), 4) for state, span in sorted(spans.items())}
    return shares

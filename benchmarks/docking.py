"""Twenty simulated dockings among people, on a map that is 3 cm off round the dock."""

import math
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import get_args

import numpy as np

from benchmarks.support.common import table
from benchmarks.support.dock import Aid, dock, scatter

SEEDS = [int(seed) for seed in os.environ.get("WAYFIX_SEEDS", "1001,1002,1003").split(",")]
DOCKINGS = 20


def row(case: tuple[Aid, int]) -> list[object]:
    aid, seed = case
    with tempfile.TemporaryDirectory() as folder:
        distances, angles = scatter(dock(aid, seed, DOCKINGS, Path(folder)))
    millimetres = 1000 * distances
    degrees = np.degrees(angles)
    return [aid, seed, *(f"{f(millimetres):.1f}" for f in (_rms, max)), *(f"{f(degrees):.2f}" for f in (_rms, max))]


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(values**2))


def main() -> None:
    with ProcessPoolExecutor() as pool:
        rows = pool.map(row, product(get_args(Aid), SEEDS))
        table(["docking by", "seed", "scatter, mm", "largest", "scatter, degrees", "largest"], rows)

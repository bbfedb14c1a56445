"""`wayfix demo corridor-loop` (simulated), seeds 0 to 2: the mean error over the seeds / the worst error, in metres."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.support.common import in_parallel, run_into, table
from wayfix.core.files.documents import dump_document
from wayfix.core.installation import BUNDLE
from wayfix.tools.dataflow.graph import Dataflow, GraphNode
from wayfix.tools.report.metrics import evaluate

PEOPLE, SEEDS = (0, 1, 2, 3, 4, 8), range(3)
ROWS = {
    "wheels": "wheels",
    "vision": "vision",
    "both, by the paper's gate": "both",
    "the paper's refinement": "paper",
    "ours": "trajectory",
}


def errors(case: tuple[int, int]) -> dict[str, dict[str, float]]:
    dataflow = Dataflow(BUNDLE / "dataflow.yml")
    wires = {"wheels": "wheels/odometry", "vision": "stereo_vo/motion"}
    script = Path(__file__).parent / "support" / "baselines.py"
    dataflow.nodes.append(GraphNode("baselines", str(script), wires | {"edges": "vertical_edges/edges"}))
    dataflow.env.clear()
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder) / "dataflow.yml", Path(folder) / "out"
        path.write_text(dump_document(dataflow.to_data()))
        run_into(out, "demo", "corridor-loop", "--people", case[0], "--seed", case[1], "--dataflow", path)
        return {row: evaluate(out / f"{name}.tum", out / "reference.tum") for row, name in ROWS.items()}


def main() -> None:
    cases = [(people, seed) for people in PEOPLE for seed in SEEDS]
    found = dict(zip(cases, in_parallel(errors, cases), strict=True))

    def cell(row: str, people: int) -> str:
        runs = [found[people, seed][row] for seed in SEEDS]
        return f"{np.mean([run['mean'] for run in runs]):.3f} / {max(run['max'] for run in runs):.2f}"

    rows = [[row, *(cell(row, people) for people in PEOPLE)] for row in ROWS]
    rows.append(["ours, mean of seed 0 alone", *(found[people, 0]["ours"]["mean"] for people in PEOPLE)])
    table(["people", *map(str, PEOPLE)], rows)

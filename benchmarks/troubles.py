"""`wayfix replay` with a changed building, a laser that tilts, or no wheels: the worst of three seeds."""

from benchmarks.laser_accuracy import FIGURES, worst_of_seeds
from benchmarks.support.common import DATA, table

CHANGED = [
    "moved-things",
    "off-the-map",
    "no-odometry",
    "carts",
    "queues",
    "crowd90",
    "glass",
    "floor-hits",
    "coarse-map",
    "stretched-map",
]
BAGS = "no-odometry", "twist-only"


def main() -> None:
    cases = {name: (folder := DATA / "troubles" / name, folder / "run.clf.gz") for name in CHANGED}
    cases |= {f"bag, {name}": (DATA / "laser" / "fr079", DATA / "bags" / "forms" / name) for name in BAGS}
    rows = []
    for name, (site, run) in cases.items():
        known = ["--map", site / "map.yaml", "--start", (site / "start.txt").read_text()]
        rows.append([name, *worst_of_seeds(["replay", run, *known, "--reference", run.parent / "reference.tum"])])
    table(["case", *FIGURES], rows)

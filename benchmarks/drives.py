"""Real drives by beacons, landmarks and GPS: `wayfix replay` beside the textbook, and with a second sensor added."""

from typing import NamedTuple

from benchmarks.support.common import DATA, in_parallel, run, table
from wayfix.tools.report.metrics import evaluate

HONESTY = "wrong_but_sure", "false_alarm", "outside_99"


class Drive(NamedTuple):
    name: str
    recording: str
    start: str = ""
    """A pose, or the name of the file that holds one."""
    baseline: tuple[str, str] | None = None
    """Its name, and the file of its trajectory."""

    def arguments(self) -> list[object]:
        folder = DATA / "drives" / self.name
        arguments: list[object] = ["replay", folder / self.recording, "--map", folder / "site"]
        if self.start:
            arguments += ["--start", (folder / self.start).read_text() if self.start.endswith(".txt") else self.start]
        if (folder / "robot.yaml").exists():
            arguments += ["--robot", folder / "robot.yaml"]
        return [*arguments, "--reference", folder / "reference.tum"]


ONE_SENSOR = [
    Drive("hanyang", "uwb", baseline=("least squares", "baseline-ls.tum")),
    Drive("lego", "csv", "1.868,1.913,3.718", baseline=("an EKF", "baseline-ekf.tum")),
    Drive("carpark", "csv", "start.txt"),
    Drive("labyrinth", "drive"),
    Drive("fiducials", "csv"),
]
TWO_SENSORS = [Drive("carpark", "all.mcap", "start.txt"), Drive("victoria", "csv", "start.txt")]


def beside_baseline(drive: Drive) -> list[object]:
    errors = [run(*drive.arguments(), "--seed", seed)["error"] for seed in range(3)]
    worst = {figure: max(error[figure] for error in errors) for figure in ("median", *HONESTY)}
    baseline = ""
    if drive.baseline:
        method, file = drive.baseline
        folder = DATA / "drives" / drive.name
        baseline = f"{evaluate(folder / file, folder / 'reference.tum')['median']:.3f}, {method}"
    return [drive.name, worst["median"], baseline, *(worst[figure] for figure in HONESTY)]


def alone_and_together(drive: Drive) -> list[object]:
    variants = ["--without", "gps"], ["--without", "landmark_mcl"], []
    return [drive.name, *(run(*drive.arguments(), *options)["error"]["mean"] for options in variants)]


def main() -> None:
    table(["drive", "median", "baseline", *HONESTY], in_parallel(beside_baseline, ONE_SENSOR))
    table(["drive", "landmarks", "GPS", "both"], in_parallel(alone_and_together, TWO_SENSORS))

"""The pose for a controller against the plain pose, on real logs with drawn-in people."""

import tempfile
from pathlib import Path

import numpy as np

import wayfix
from benchmarks.support.common import DATA, in_parallel, laser_arguments, run_into, table
from wayfix import Odometry
from wayfix.core.arrays import Floats
from wayfix.core.files.tum import read_tum
from wayfix.core.robot import write_robot
from wayfix.io.recordings.formats import open_recording

BUILDINGS = "intel", "fr079"
LOG = "crowd60"


def largest_departures(building: str, work: Path) -> tuple[float, float]:
    """Return the most by which a step of the pose, and of `smooth`, differs from the wheels' own. Jumps are left out.

    Both are taken at each message of the wheels, as between two of them nobody knows where the wheels were.
    """
    folder = DATA / "laser" / building
    recording = open_recording(folder / f"{LOG}.clf.gz")
    write_robot(work / "robot.yaml", recording.robot())
    start = (folder / "start.txt").read_text().strip()
    rows = []
    jumped = []
    with wayfix.Pipeline(folder / "map.yaml", start=start, robot=work / "robot.yaml") as pipeline:
        for stream, message in recording.messages():
            estimate = pipeline.push(stream, message)
            if isinstance(message, Odometry) and estimate and (smooth := pipeline.smooth(message.stamp)):
                rows.append([message.pose, estimate.pose, smooth.pose])
                jumped.append(smooth.jumped)
    wheels, *outputs = (_steps(poses) for poses in np.swapaxes(rows, 0, 1))
    pose, smoothed = (np.abs(steps - wheels)[~np.array(jumped[1:])].max() for steps in outputs)
    return float(pose), float(smoothed)


def _steps(poses: Floats) -> np.ndarray:
    return np.asarray(np.diff(poses[:, :2] @ [1, 1j]) * np.exp(-1j * poses[:-1, 2]))


def compare(building: str) -> list[object]:
    reference = read_tum(DATA / "laser" / building / "reference.tum")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        summary = run_into(work, *laser_arguments(building, LOG), "--smooth")
        smooth = np.loadtxt(work / "smooth.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2, 8))
        departures = largest_departures(building, work)
    following = smooth[:, 0].searchsorted(reference[:, 0]).clip(0, len(smooth) - 1)
    error = float(np.median(np.hypot(*(smooth[following, 1:3] - reference[:, 1:3]).T)))
    return [
        building,
        summary["error"]["median"],
        error,
        *(f"{1000 * each:.1f}" for each in departures),
        int(smooth[:, 3].sum()),
    ]


def main() -> None:
    header = ["log", "median, pose", "smooth", "largest departure in mm, pose", "smooth", "jumps"]
    table(header, in_parallel(compare, BUILDINGS))

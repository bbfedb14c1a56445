"""The detector's speed on one core on real 640 x 480 frames; and `wayfix demo lab` (simulated), as the mean error
over seeds 0 to 2 / the worst error, in metres."""

import time

import cv2
import numpy as np

from benchmarks.support.common import DATA, in_parallel, run, table
from wayfix.core.robot import Mount
from wayfix.io.recordings.formats import open_recording
from wayfix.sensors.people.detector import PeopleDetector, PeopleSettings

PEOPLE = 0, 2, 4, 8
ROWS = {
    "`mcl`": ["--swap", "dlm=mcl", "--without", "people"],
    "`dlm`": ["--without", "people"],
    "`dlm` with `people`": [],
}


def detection(name: str) -> list[object]:
    detector = PeopleDetector(PeopleSettings(), np.random.default_rng(0))
    counts = []
    seconds = 0.0
    messages = (message for _, message in open_recording(DATA / "rgbd" / name).messages())
    frames = list(zip(messages, messages, strict=True))
    for colour, depth in frames * (50 // len(frames) + 1):
        before = time.process_time()
        counts.append(len(detector.detect(colour, depth, Mount()).places))
        seconds += time.process_time() - before
    return [name, f"{np.mean(np.equal(counts, 0)):.1%}", f"{len(counts) / seconds:.0f}"]


def cell(options: list[str], people: int) -> str:
    errors = in_parallel(
        lambda seed: run("demo", "--kind", "--people", people, "--seed", seed, *options)["error"], range(3)
    )
    return f"{np.mean([error['mean'] for error in errors]):.3f} / {max(error['max'] for error in errors):.2f}"


def main() -> None:
    cv2.setNumThreads(1)
    table(["recording", "frames with nobody", "frames a second"], map(detection, ("two-people", "cabinet", "kitchen")))
    table(
        ["people", *map(str, PEOPLE)], ([name, *(cell(options, n) for n in PEOPLE)] for name, options in ROWS.items())
    )

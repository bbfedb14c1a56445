"""Real stereo: the planar end error of `wayfix replay`, and a pair's processor time on one thread, beside
`cv2.goodFeaturesToTrack(left, 1000, 0.01, 7)` on the same frames (libviso2 takes about 3 times that)."""

import math
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

from benchmarks.support.common import DATA, run_into, table
from wayfix.core.files.tum import read_tum
from wayfix.core.robot import Mount
from wayfix.io.recordings.formats import open_recording
from wayfix.runtime.dora.process import before_messages
from wayfix.sensors.stereo.odometry import StereoVo, StereoVoSettings


def end_error(folder: Path) -> float:
    reference = folder / "reference.tum"
    with tempfile.TemporaryDirectory() as out:
        run_into(Path(out), "replay", folder)
        end = read_tum(Path(out) / "trajectory.tum")[-1, 1:3]
    return math.dist(end, read_tum(reference)[-1, 1:3] if reference.exists() else (0, 0))


def milliseconds(folder: Path) -> list[float]:
    frames, times = [frame for _, frame in open_recording(folder).messages()], []
    for _ in range(4):
        vo = StereoVo(StereoVoSettings(), np.random.default_rng(0))
        for frame in frames:
            left, marks = np.hsplit(frame.pixels, 2)[0].copy(), [time.process_time()]
            vo.step(frame, Mount())
            marks.append(time.process_time())
            cv2.goodFeaturesToTrack(left, 1000, 0.01, 7)
            times.append(np.diff([*marks, time.process_time()]))
    return list(1000 * np.mean(times[len(frames) :], axis=0))


def main() -> None:
    cv2.setNumThreads(1)
    before_messages()  # as a node does; the yardstick gains even more by it
    rows = []
    for name, peer in (("kitti-straight", "0.55"), ("kitti-turn", "3.48"), ("euroc-still", "")):
        error, (ours, yardstick) = end_error(DATA / "stereo" / name), milliseconds(DATA / "stereo" / name)
        rows.append([name, f"{error:.4f}", peer, f"{ours:.1f}", f"{yardstick:.1f}", f"{ours / yardstick:.2f}"])
    table(["recording", "end error, m", "libviso2's", "ms", "yardstick, ms", "ratio"], rows)

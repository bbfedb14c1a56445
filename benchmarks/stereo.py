"""Real stereo, played forwards and backwards: the planar end error, and a pair's processor time on one thread.

Then a rover's loop, with its right eye moved by some rows.
"""

import dataclasses
import math
import time

import cv2
import numpy as np

from benchmarks.support.common import DATA, table
from wayfix import StereoImage
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount, Robot, read_robot
from wayfix.io.recordings.formats import open_recording
from wayfix.runtime.dora.process import before_messages
from wayfix.sensors.cameras.calibration import STEREO, Rectifier
from wayfix.sensors.cameras.row_offset import with_right_eye_raised
from wayfix.sensors.stereo.odometry import StereoVo, StereoVoSettings

CASES = [("kitti-straight", 0, "0.55"), ("kitti-straight", 13, ""), ("kitti-turn", 0, "3.48"), ("euroc-still", 0, "")]
ROWS_LOWER = (0, -4, -2, 1.5, 3.2, 4)  # of the rover's right eye. It was published 3.2 rows too low.


def end_error(frames: list[StereoImage], reference: Floats) -> float:
    vo = StereoVo(StereoVoSettings(), np.random.default_rng(0))
    rectifier = Rectifier(Robot())
    for frame, stamp in zip(frames, sorted(frame.stamp for frame in frames), strict=True):
        vo.step(rectifier.rectified(dataclasses.replace(frame, stamp=stamp)), Mount())
    return math.dist(vo.pose[:2], se2.between(reference[0], reference[-1])[:2])


def milliseconds(frames: list[StereoImage]) -> list[float]:
    """Return ours and the yardstick's, for one pair."""
    times = []
    for _ in range(4):
        vo = StereoVo(StereoVoSettings(), np.random.default_rng(0))
        for frame in frames:
            left = np.hsplit(frame.pixels, 2)[0].copy()
            marks = [time.process_time()]
            vo.step(frame, Mount())
            marks.append(time.process_time())
            cv2.goodFeaturesToTrack(left, 1000, 0.01, 7)
            times.append(np.diff([*marks, time.process_time()]))
    return list(1000 * np.mean(times[len(frames) :], axis=0))


def rover_figures(frames: list[StereoImage], mount: Mount, reference: Floats) -> list[object]:
    """Return the median error after a rigid alignment, and the share of the frames that gave a motion."""
    vo = StereoVo(StereoVoSettings(), np.random.default_rng(0))
    motions = [vo.step(frame, mount) for frame in frames]
    found = np.array([complex(*motion.pose[:2]) for motion in motions])
    times = [motion.stamp / SECOND for motion in motions]
    true = np.interp(times, reference[:, 0], reference[:, 1:3] @ [1, 1j])
    found -= found.mean()
    true -= true.mean()
    errors = np.abs(found * np.exp(1j * np.angle(np.vdot(found, true))) - true)
    return [float(np.median(errors)), f"{np.mean([motion.inliers > 0 for motion in motions[1:]]):.0%}"]


def rover() -> None:
    folder = DATA / "stereo" / "rover-loop"
    robot = read_robot(folder / "robot.yaml")
    reference = read_tum(folder / "reference.tum")
    frames = [frame for _, frame in open_recording(folder).messages()]
    rows = []
    for lower in ROWS_LOWER:
        moved = [dataclasses.replace(frame, pixels=with_right_eye_raised(frame.pixels, -lower)) for frame in frames]
        corrected = list(map(Rectifier(robot).rectified, moved))
        figures = [rover_figures(each, robot.mount(STEREO), reference) for each in (corrected, moved)]
        rows.append([f"{lower:g}", *figures[0], *figures[1]])
    table(["rover-loop: rows too low", "median error, m", "with a motion", "uncorrected, m", "with a motion"], rows)


def main() -> None:
    cv2.setNumThreads(1)
    before_messages()  # as a node does; the yardstick gains even more by it
    rows = []
    for name, first, peer in CASES:
        folder = DATA / "stereo" / name
        frames = [frame for _, frame in open_recording(folder).messages()][first:]
        reference = read_tum(folder / "reference.tum")[first:, 1:] if "kitti" in name else np.zeros((1, 3))
        errors = [f"{end_error(frames[::way], reference[::way]):.4f}" for way in (1, -1)]
        if first:
            rows.append([f"{name} from frame {first}", *errors, peer, "", ""])
            continue
        ours, yardstick = np.min([milliseconds(frames) for _ in range(3)], axis=0)
        rows.append([name, *errors, peer, f"{ours:.1f}", f"{ours / yardstick:.2f}"])
    table(["recording", "end error, m", "backwards", "libviso2's", "ms", "times the yardstick"], rows)
    rover()

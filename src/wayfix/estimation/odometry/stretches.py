"""The wheels' path, and a sensor's own motion cut into stretches that can be compared with it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Odometry, VisualMotion
from wayfix.estimation.odometry.agreement import PLANAR
from wayfix.estimation.odometry.steps import along_odom_axes

SHORTEST_STRETCH = 1.0  # s. In a shorter one, the stamps' jitter would show.
LONGEST_STRETCH = 4.0  # s. In a longer one, the wheels' drift would.
MIN_MOTION = 0.1  # metres plus radians of a stretch. Less is mostly noise.
LONGEST_GAP = 2.0  # s between two messages whose stamps are smoothed together
SMOOTHING = 7  # messages on either side, over which stamps are smoothed. That cuts their jitter to a third.

# The columns of a trail's rows. The wheels' rows end after the pose.
TIME = 0  # in seconds
POSE = slice(1, 4)
EPOCH = 4
DRIFT = slice(5, 14)


class Motion(NamedTuple):
    """A sensor's stretches, with a row for each."""

    times: Floats
    """Of its start and its end, in seconds."""
    steps: Floats
    """Of the sensor, in its own planar frame."""
    sigmas: Floats
    """Of those steps."""
    mount: Floats
    """The sensor's planar pose on the base, as the robot file states it."""


class Trail:
    """The base's poses by the wheels alone or by one sensor, in order of arrival. It keeps the last `most` of them."""

    def __init__(self, most: int | None = None) -> None:
        self._rows: deque[list[float]] = deque(maxlen=most)
        self._vision_epoch = 0
        self._vision_drift = np.zeros((3, 3))

    def add(self, stamp: int, pose: Floats, drift: Floats | None = None, epoch: int = 0) -> None:
        """Add a pose. `drift` is the sum of the steps' covariances. Poses of different epochs are not compared."""
        was_clock_set_back = self._rows and stamp / SECOND < self._rows[-1][TIME] - LONGEST_STRETCH
        if was_clock_set_back:
            self._rows.clear()
        row = [stamp / SECOND, *pose.tolist()]
        if drift is not None:
            row += [epoch, *drift.ravel().tolist()]
        is_repeat = self._rows and row == self._rows[-1]
        if math.isfinite(sum(row)) and not is_repeat:
            self._rows.append(row)

    def add_wheels(self, odometry: Odometry) -> None:
        """Add the wheels' own total, before any correction."""
        if len(odometry.counted):
            self.add(odometry.stamp, odometry.counted)
        elif odometry.source == "wheels":
            self.add(odometry.stamp, odometry.pose)

    def add_vision(self, motion: VisualMotion) -> None:
        """Add visual odometry's total. A frame that has found no motion starts a new epoch."""
        if motion.inliers:
            self._vision_drift = self._vision_drift + along_odom_axes(motion.covariance[PLANAR], motion.pose[2])
        else:
            self._vision_epoch += 1
        self.add(motion.stamp, motion.pose, self._vision_drift, self._vision_epoch)

    def copy(self) -> "Trail":
        copy = Trail()
        copy._rows = self._rows.copy()
        return copy

    def path(self) -> Floats:
        """Return the rows, which start with time, x, y and yaw. Their times are smoothed, and never step back."""
        rows = np.array(self._rows) if self._rows else np.empty((0, DRIFT.stop))
        after_gaps = np.flatnonzero(np.diff(rows[:, TIME]) > LONGEST_GAP) + 1
        for run in np.split(rows, after_gaps):
            run[:, TIME] = _smoothed_times(run[:, TIME], run[:, POSE])
        return rows[rows[:, TIME] >= np.maximum.accumulate(rows[:, TIME])]

    def motion(self, mount: Floats) -> Motion:
        """Return the stretches of a sensor that has worked out the base's poses with this planar mount."""
        rows = self.path()
        ends = _ends_of_stretches(rows[:, TIME])
        first = rows[ends[:-1]]
        last = rows[ends[1:]]
        change = last - first

        x, y, turn = change[:, POSE].T
        to_base = np.exp(-1j * first[:, POSE][:, 2])
        moved = (x + 1j * y) * to_base
        steps = np.column_stack([moved.real, moved.imag, se2.wrap(turn)])
        sigmas = _sigmas_in_base_frame(change[:, DRIFT], to_base)
        times = np.column_stack([first[:, TIME], last[:, TIME]])

        is_unbroken = (change[:, EPOCH] == 0) & (change[:, TIME] < LONGEST_STRETCH)
        is_kept = is_unbroken & (np.abs(steps).sum(axis=1) > MIN_MOTION)
        return Motion(times[is_kept], seen_from(mount, steps[is_kept]), sigmas[is_kept], mount)


def seen_from(mount: Floats, steps: Floats) -> Floats:
    """Return the base's steps (n, 3) as a sensor on this planar mount makes them."""
    lever = complex(mount[0], mount[1]) * (np.exp(1j * steps[:, 2]) - 1)
    moved = (steps[:, 0] + 1j * steps[:, 1] + lever) * np.exp(-1j * mount[2])
    return np.column_stack([moved.real, moved.imag, steps[:, 2]])


def _ends_of_stretches(times: Floats) -> list[int]:
    """Return the indices at which one stretch ends and the next begins."""
    ends = []
    end = 0
    while end < len(times):
        ends.append(end)
        end = int(times.searchsorted(times[end] + SHORTEST_STRETCH))
    return ends


def _sigmas_in_base_frame(covariances: Floats, to_base: Floats) -> Floats:
    """Return the sigmas of [forward, left, turn] for flat covariances along the odom frame's axes.

    `to_base` has the rotation for each, as a complex number.
    """
    xx, xy, _, _, yy, _, _, _, turn = covariances.T
    forward = to_base.real**2 * xx - 2 * to_base.real * to_base.imag * xy + to_base.imag**2 * yy
    variances: Floats = np.column_stack([forward, xx + yy - forward, turn])
    return np.sqrt(np.abs(variances))


def _smoothed_times(times: Floats, poses: Floats) -> Floats:
    """Return the times evened out, if that makes the speed smoother.

    A sensor usually keeps its rate better than a logger stamps it.
    """
    if len(times) < 4 * SMOOTHING:
        return times
    window = np.hanning(2 * SMOOTHING + 3)[1:-1] / (SMOOTHING + 1)
    stamped = times - times[0]
    smoothed = np.convolve(np.pad(stamped, SMOOTHING, "reflect", reflect_type="odd"), window, "valid")

    x, y, turn = se2.difference(poses[1:], poses[:-1]).T
    steps = np.hypot(x, y) + np.abs(turn)
    speeds = np.convolve(steps, window, "same") / np.maximum(np.diff(smoothed), 1e-6)

    def roughness(clock: Floats) -> float:
        return float(np.abs(steps - speeds * np.abs(np.diff(clock))).sum())

    return times[0] + smoothed if roughness(smoothed) < roughness(stamped) else times

"""The wheels' path, and a sensor's own motion cut into stretches that can be compared with it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Odometry, VisualMotion

SHORTEST, LONGEST = 1.0, 4.0  # s of a stretch: stamps jitter, and wheels drift
LEAST_MOTION = 0.1  # metres plus radians of a stretch
BEAT = 7  # messages on either side, over which stamps are evened out


class Motion(NamedTuple):
    """A row for each stretch."""

    times: Floats
    """Of its start and its end, in seconds."""
    steps: Floats
    """Of the sensor, in its own planar frame."""
    sigmas: Floats
    mount: Floats
    """The sensor's planar pose on the base, as stated."""


class Trail:
    """The base's poses by the wheels alone or by one sensor, in order of arrival; the last `most` of them."""

    def __init__(self, most: int | None = None) -> None:
        self._rows: deque[list[float]] = deque(maxlen=most)
        self._breaks, self._drift = 0, np.zeros((3, 3))  # of vision

    def add(self, stamp: int, pose: Floats, drift: Floats | None = None, epoch: int = 0) -> None:
        """`drift` is the sum of the steps' covariances. Poses of different epochs are not compared."""
        if self._rows and stamp / SECOND < self._rows[-1][0] - LONGEST:  # the clock was set back
            self._rows.clear()
        row = [stamp / SECOND, *pose.tolist(), *(() if drift is None else (epoch, *drift.ravel().tolist()))]
        if math.isfinite(sum(row)) and not (self._rows and row == self._rows[-1]):
            self._rows.append(row)

    def add_wheels(self, odometry: Odometry) -> None:
        """Their own total, before any correction."""
        if len(odometry.counted) or odometry.source == "wheels":
            self.add(odometry.stamp, odometry.counted if len(odometry.counted) else odometry.pose)

    def add_vision(self, motion: VisualMotion) -> None:
        if motion.inliers:
            rotation = se2.rotation(motion.pose[2])
            self._drift = self._drift + rotation @ motion.covariance[np.ix_([0, 1, 5], [0, 1, 5])] @ rotation.T
        self._breaks += not motion.inliers
        self.add(motion.stamp, motion.pose, self._drift, self._breaks)

    def copy(self) -> "Trail":
        twin = Trail()
        twin._rows = self._rows.copy()
        return twin

    def path(self) -> Floats:
        """Rows that start with time, x, y and yaw."""
        rows = np.array(self._rows) if self._rows else np.empty((0, 14))
        for run in np.split(rows, np.flatnonzero(np.diff(rows[:, 0]) > LONGEST / 2) + 1):
            run[:, 0] = _evened(run[:, 0], run[:, 1:4])
        return rows[rows[:, 0] >= np.maximum.accumulate(rows[:, 0])]

    def motion(self, mount: Floats) -> Motion:
        """Of a sensor whose poses of the base rest on this planar mount."""
        rows, ends = self.path(), [0]
        while ends[-1] < len(rows):
            ends.append(int(rows[:, 0].searchsorted(rows[ends[-1], 0] + SHORTEST)))
        first, last = rows[ends[:-2]], rows[ends[1:-1]]
        change, back = last - first, np.exp(-1j * first[:, 3])
        moved = (change[:, 1] + 1j * change[:, 2]) * back
        steps = np.column_stack([moved.real, moved.imag, se2.wrap(change[:, 3])])
        xx, xy, yy, turn = change[:, [5, 6, 9, 13]].T
        ahead = back.real**2 * xx - 2 * back.real * back.imag * xy + back.imag**2 * yy
        sigmas = np.sqrt(np.abs(np.column_stack([ahead, xx + yy - ahead, turn])))
        kept = (change[:, 4] == 0) & (change[:, 0] < LONGEST) & (np.abs(steps).sum(axis=1) > LEAST_MOTION)
        times = np.column_stack([first[:, 0], last[:, 0]])
        return Motion(times[kept], seen_from(mount, steps[kept]), sigmas[kept], mount)


def _evened(times: Floats, poses: Floats) -> Floats:
    """A sensor keeps its beat better than a logger stamps it. Even stamps are taken where they smooth the motion."""
    if len(times) < 4 * BEAT:
        return times
    since, window = times - times[0], np.hanning(2 * BEAT + 3)[1:-1] / (BEAT + 1)
    even = np.convolve(np.pad(since, BEAT, "reflect", reflect_type="odd"), window, "valid")
    x, y, turn = se2.difference(poses[1:], poses[:-1]).T
    steps = np.hypot(x, y) + np.abs(turn)
    pace = np.convolve(steps, window, "same") / np.maximum(np.diff(even), 1e-6)
    as_stamped, as_evened = (np.abs(steps - pace * np.abs(np.diff(clock))).sum() for clock in (since, even))
    return times[0] + even if as_evened < as_stamped else times


def seen_from(mount: Floats, steps: Floats) -> Floats:
    """The base's steps (n, 3) as a sensor on this planar mount makes them."""
    lever = complex(mount[0], mount[1]) * (np.exp(1j * steps[:, 2]) - 1)
    moved = (steps[:, 0] + 1j * steps[:, 1] + lever) * np.exp(-1j * mount[2])
    return np.column_stack([moved.real, moved.imag, steps[:, 2]])

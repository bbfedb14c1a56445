"""The wheels' path, driven again with other scales, to be compared with a sensor's stretches."""

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.odometry.stretches import Motion, seen_from

LONGEST_DELAY = 1.0  # s by which a sensor's stamps may be late or early. A gap in the wheels' may be as long.


class WheelPath:
    """`factors` are the wheels' distance scale, turn scale and veer."""

    def __init__(self, rows: Floats) -> None:
        """Take rows that start with time, x, y and yaw."""
        times, x, y, yaw = (rows[:, :4] if len(rows) > 1 else np.zeros((2, 4))).T
        self._times = times
        self._turns = se2.wrap(np.diff(yaw))
        self._chords = np.diff(x + 1j * y) * np.exp(-1j * (yaw[:-1] + self._turns / 2))  # seen from halfway
        self._driven_with: list[float] = []  # the factors of the last path that was driven
        self._driven = np.empty(0), np.empty(0)

    def steps(self, factors: Floats, times: Floats) -> Floats:
        """Return the base's steps between pairs of times."""
        headings, positions = self._drive(factors)
        heading = np.interp(times, self._times, headings)
        position = np.interp(times, self._times, positions)
        moved = (position[:, 1] - position[:, 0]) * np.exp(-1j * heading[:, 0])
        return np.column_stack([moved.real, moved.imag, heading[:, 1] - heading[:, 0]])

    def residuals(self, factors: Floats, sensor: Floats, motion: Motion) -> Floats:
        """Return a sensor's steps less those that the wheels predict. `sensor` is its x, y, yaw and delay."""
        delay = sensor[3]
        return se2.difference(motion.steps, seen_from(sensor, self.steps(factors, motion.times - delay)))

    def covered(self, motion: Motion) -> Motion:
        """Return the stretches that the wheels cover without a gap, with a margin for the delay."""
        first, last = self._times.searchsorted(motion.times + np.array([-LONGEST_DELAY, LONGEST_DELAY]) / 2).T

        # For each index that the search can give, the gaps before it. The path's start and end count as gaps.
        gaps = np.concatenate([[0, 1], 1 + (np.diff(self._times) > LONGEST_DELAY).cumsum()])
        gaps = np.append(gaps, gaps[-1] + 1)
        is_kept = (gaps[first] == gaps[last]) & (first > 0) & (first < len(self._times))
        return Motion(motion.times[is_kept], motion.steps[is_kept], motion.sigmas[is_kept], motion.mount)

    def _drive(self, factors: Floats) -> tuple[Floats, Floats]:
        """Return the heading and the position at each time. The last answer is kept, as a fit mostly asks again."""
        if factors.tolist() != self._driven_with:
            distance_scale, turn_scale, veer = factors
            turns = turn_scale * self._turns + veer * self._chords.real
            headings = np.append(0, turns.cumsum())
            moves = distance_scale * self._chords * np.exp(1j * (headings[:-1] + turns / 2))
            self._driven_with = factors.tolist()
            self._driven = headings, np.append(0, moves.cumsum())
        return self._driven

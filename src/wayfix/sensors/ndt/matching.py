"""Newton's method on the NDT score in six degrees of freedom, from coarse cubes to fine ones.

A step is a translation and a rotation vector, along the map's axes and about the cloud's own origin.
"""

import math
from dataclasses import dataclass

import numpy as np

from wayfix.core.arrays import Floats, Ints, kernel
from wayfix.core.matrices import solve_definite
from wayfix.core.se3 import nudged
from wayfix.sensors.ndt.cubes import doubled
from wayfix.sensors.ndt.field import cell_at, field_of
from wayfix.site.cloud import Cubes

COARSE_POINTS, BOLDEST = 700, 0.9
MOST_STEPS, LAST_STEPS = 25, 8  # on each level with the few points, and at the end with all
SOFTNESS = 0.35  # on the exponent, for the tails that a share of outliers gives the distribution
WIDE, SHARP = 0.1, 0.03  # blur, of a cube's size: to find the basin, and then its bottom
SETTLED = 0.004  # of a cube's size
DAMPING = 0.002  # of the mean stiffness: along a bare corridor the cloud stays where it was put


@dataclass(frozen=True, eq=False)
class Match:
    pose: Floats
    """4 x 4."""
    score: float
    """The mean density of the points, from 0 to 1."""
    constraints: Floats
    """6 x 6: the mean of J^T J over the points on planes, which says what the view can tell."""


class Matcher:
    def __init__(self, cubes: Cubes) -> None:
        middle = doubled(cubes)
        self.fine, self._middle = field_of(cubes, SHARP * cubes.size), field_of(middle, SHARP * middle.size)
        self._coarse = field_of(coarse := doubled(middle), WIDE * coarse.size)

    def match(self, points: Floats, guess: Floats, doubt: float = math.inf) -> Match:
        """`doubt` is how far off the guess may put a point.

        Cubes larger than the things in view can lead away from a good guess, so it also climbs without the largest.
        """
        points, fine, middle = np.ascontiguousarray(points, np.float64), self.fine, self._middle
        few, pose = points[:: len(points) // COARSE_POINTS + 1].copy(), np.array(guess, order="C")
        if doubt > fine.size / 2:
            starts = [pose, _climb(*self._coarse, few, pose, MOST_STEPS)] if doubt > fine.size else [pose]
            peaks = [_climb(*middle, few, start, MOST_STEPS) for start in starts]
            pose = max(peaks, key=lambda peak: _judge(*middle, few, peak)[0])
        pose = _climb(*fine, points, _climb(*fine, few, pose, MOST_STEPS), LAST_STEPS)
        return Match(pose, *_judge(*fine, points, pose))


@kernel
def _climb(size: float, slots: Ints, cells: Floats, points: Floats, pose: Floats, steps: int) -> Floats:
    """The Hessian is outer - bend. Less of `bend` is taken where that is not definite, or after a step too long."""
    boldness, last = BOLDEST, 0.0
    for _ in range(steps):
        score, gradient, outer, bend = _derivatives(size, slots, cells, points, pose)
        if score <= 0:
            break
        boldness, last = (min(boldness + 0.3, BOLDEST) if score >= last else 0.0), score
        for first in (0, 3):
            damping = DAMPING / 3 * (outer[first, first] + outer[first + 1, first + 1] + outer[first + 2, first + 2])
            for k in range(first, first + 3):
                outer[k, k] += damping + 1e-9
        step = solve_definite(outer - boldness * bend, gradient)
        if not (np.abs(step[:3]).max() < size / 2 and np.abs(step[3:]).max() < 0.1):
            step = solve_definite(outer, gradient)
        pose = nudged(pose, step)
        if np.abs(step[:3]).max() < SETTLED * size and np.abs(step[3:]).max() < SETTLED / 8:
            break
    return pose


@kernel
def _turned(pose: Floats, points: Floats, i: int) -> tuple[float, float, float]:
    x, y, z = points[i, 0], points[i, 1], points[i, 2]
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z,
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z,
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z,
    )


@kernel
def _pull(cells: Floats, k: int, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """The inverse covariance times the way to the mean, and the density."""
    dx, dy, dz = cells[k, 0] - x, cells[k, 1] - y, cells[k, 2] - z
    a, b, c = _stiff(cells, k, dx, dy, dz)
    return a, b, c, math.exp(np.float32(-0.5 * SOFTNESS * min(a * dx + b * dy + c * dz, 100.0)))


@kernel
def _stiff(cells: Floats, k: int, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        cells[k, 3] * x + cells[k, 4] * y + cells[k, 5] * z,
        cells[k, 4] * x + cells[k, 6] * y + cells[k, 7] * z,
        cells[k, 5] * x + cells[k, 7] * y + cells[k, 8] * z,
    )


@kernel
def _wrench(x: float, y: float, z: float, force: tuple[float, float, float]) -> tuple[float, ...]:
    """J^T times a vector, for a point at (x, y, z) from the origin."""
    a, b, c = force
    return a, b, c, y * c - z * b, z * a - x * c, x * b - y * a


@kernel
def _derivatives(
    size: float, slots: Ints, cells: Floats, points: Floats, pose: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """The score, and over SOFTNESS its gradient and the two parts of its Hessian."""
    score, gradient, outer, bend = 0.0, np.zeros(6), np.zeros((6, 6)), np.zeros((6, 6))
    for i in range(len(points)):
        x, y, z = _turned(pose, points, i)
        k = cell_at(slots, size, x + pose[0, 3], y + pose[1, 3], z + pose[2, 3])
        if k < 0:
            continue
        a, b, c, density = _pull(cells, k, x + pose[0, 3], y + pose[1, 3], z + pose[2, 3])
        slope, score = _wrench(x, y, z, (a, b, c)), score + density
        columns = (
            _wrench(x, y, z, (cells[k, 3], cells[k, 4], cells[k, 5])),
            _wrench(x, y, z, (cells[k, 4], cells[k, 6], cells[k, 7])),
            _wrench(x, y, z, (cells[k, 5], cells[k, 7], cells[k, 8])),
            _wrench(x, y, z, _stiff(cells, k, 0.0, -z, y)),
            _wrench(x, y, z, _stiff(cells, k, z, 0.0, -x)),
            _wrench(x, y, z, _stiff(cells, k, -y, x, 0.0)),
        )
        for row in range(6):
            gradient[row] += density * slope[row]
            for column in range(6):
                outer[row, column] += density * columns[row][column]
                bend[row, column] += SOFTNESS * density * slope[row] * slope[column]
    return score, gradient, outer, bend


@kernel
def _judge(size: float, slots: Ints, cells: Floats, points: Floats, pose: Floats) -> tuple[float, Floats]:
    score, constraints = 0.0, np.zeros((6, 6))
    for i in range(len(points)):
        x, y, z = _turned(pose, points, i)
        k = cell_at(slots, size, x + pose[0, 3], y + pose[1, 3], z + pose[2, 3])
        if k >= 0:
            density = _pull(cells, k, x + pose[0, 3], y + pose[1, 3], z + pose[2, 3])[3]
            slope, score = _wrench(x, y, z, (cells[k, 9], cells[k, 10], cells[k, 11])), score + density
            for row in range(6):
                for column in range(6):
                    constraints[row, column] += density * slope[row] * slope[column]
    return score / max(len(points), 1), constraints / max(len(points), 1)

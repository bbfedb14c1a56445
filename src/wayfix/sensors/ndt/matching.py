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

COARSE_POINTS = 700  # at most, which is enough to find the peak. All are used only at the end.
MAX_STEPS = 25  # on each level, with those few points
MAX_FINAL_STEPS = 8  # with all points, from next to the peak
SOFTNESS = 0.35  # on the exponent, for the tails that a share of outliers gives the distribution
MAX_SQUARED_DISTANCE = 100.0  # Mahalanobis. The density is nil by then.

# The blur of the distributions, as a share of a cube's size.
WIDE_BLUR = 0.1  # to find the peak from afar
SHARP_BLUR = 0.03  # to find its top

# Newton's step is quick near the peak, and Gauss-Newton's is safe. A share of their difference is taken.
MAX_NEWTON_SHARE = 0.9  # With all of it, the Hessian is often not definite.
NEWTON_SHARE_GAIN = 0.3  # for each step that raises the score. One that lowers it resets the share to 0.
MAX_NEWTON_TURN = 0.1  # rad. A step that turns more, or moves by half a cube, has left the peak's reach.
DAMPING = 0.002  # of the Hessian's mean diagonal: along a bare corridor the cloud stays where it was put

# A shorter step ends the climb.
SETTLED_SHIFT = 0.004  # of a cube's size
SETTLED_TURN = 0.0005  # rad, which moves a point 8 cubes away as far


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
        coarse = doubled(middle)
        self.fine = field_of(cubes, SHARP_BLUR * cubes.size)
        self._middle = field_of(middle, SHARP_BLUR * middle.size)
        self._coarse = field_of(coarse, WIDE_BLUR * coarse.size)

    def match(self, points: Floats, guess: Floats, doubt: float = math.inf) -> Match:
        """Return the best pose near a guess, which may put a point `doubt` metres off.

        Cubes larger than the things in view can lead away from a good guess, so it also climbs without the largest.
        """
        points = np.ascontiguousarray(points, np.float64)
        few = points[:: len(points) // COARSE_POINTS + 1].copy()
        pose = np.array(guess, order="C")
        if doubt > self.fine.size / 2:
            starts = [pose]
            if doubt > self.fine.size:
                starts.append(_climb(*self._coarse, few, pose, MAX_STEPS))
            peaks = [_climb(*self._middle, few, start, MAX_STEPS) for start in starts]
            pose = max(peaks, key=lambda peak: _judge(*self._middle, few, peak)[0])
        pose = _climb(*self.fine, few, pose, MAX_STEPS)
        pose = _climb(*self.fine, points, pose, MAX_FINAL_STEPS)
        return Match(pose, *_judge(*self.fine, points, pose))


@kernel
def _climb(size: float, slots: Ints, cells: Floats, points: Floats, pose: Floats, steps: int) -> Floats:
    """Return the pose at the nearest peak of the score on one level."""
    newton_share = MAX_NEWTON_SHARE
    last_score = 0.0
    for _ in range(steps):
        score, gradient, hessian, second_order = _derivatives(size, slots, cells, points, pose)
        if score <= 0:
            break
        newton_share = min(newton_share + NEWTON_SHARE_GAIN, MAX_NEWTON_SHARE) if score >= last_score else 0.0
        last_score = score
        for first in (0, 3):  # translation, and rotation
            trace = hessian[first, first] + hessian[first + 1, first + 1] + hessian[first + 2, first + 2]
            for k in range(first, first + 3):
                hessian[k, k] += DAMPING / 3 * trace + 1e-9
        step = solve_definite(hessian - newton_share * second_order, gradient)
        if not (np.abs(step[:3]).max() < size / 2 and np.abs(step[3:]).max() < MAX_NEWTON_TURN):
            step = solve_definite(hessian, gradient)
        pose = nudged(pose, step)
        if np.abs(step[:3]).max() < SETTLED_SHIFT * size and np.abs(step[3:]).max() < SETTLED_TURN:
            break
    return pose


@kernel
def _turned(pose: Floats, points: Floats, i: int) -> tuple[float, float, float]:
    """Return a point turned by the pose, but not shifted."""
    x = points[i, 0]
    y = points[i, 1]
    z = points[i, 2]
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z,
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z,
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z,
    )


@kernel
def _pull(cells: Floats, k: int, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """Return the gradient of a cell's log-density at a point, but for SOFTNESS, and the density."""
    dx = cells[k, 0] - x
    dy = cells[k, 1] - y
    dz = cells[k, 2] - z
    a, b, c = _stiff(cells, k, dx, dy, dz)
    return a, b, c, math.exp(np.float32(-0.5 * SOFTNESS * min(a * dx + b * dy + c * dz, MAX_SQUARED_DISTANCE)))


@kernel
def _stiff(cells: Floats, k: int, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Return a cell's information matrix times a vector."""
    return (
        cells[k, 3] * x + cells[k, 4] * y + cells[k, 5] * z,
        cells[k, 4] * x + cells[k, 6] * y + cells[k, 7] * z,
        cells[k, 5] * x + cells[k, 7] * y + cells[k, 8] * z,
    )


@kernel
def _wrench(x: float, y: float, z: float, vector: tuple[float, float, float]) -> tuple[float, ...]:
    """Return J^T times a vector, for a point at (x, y, z) from the origin."""
    a, b, c = vector
    return a, b, c, y * c - z * b, z * a - x * c, x * b - y * a


@kernel
def _derivatives(
    size: float, slots: Ints, cells: Floats, points: Floats, pose: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """Return the score, its gradient, Gauss-Newton's Hessian, and what Newton's method subtracts from that.

    The derivatives are divided by SOFTNESS.
    """
    score = 0.0
    gradient = np.zeros(6)
    hessian = np.zeros((6, 6))
    second_order = np.zeros((6, 6))
    for i in range(len(points)):
        x, y, z = _turned(pose, points, i)
        k = cell_at(slots, size, x + pose[0, 3], y + pose[1, 3], z + pose[2, 3])
        if k < 0:
            continue
        a, b, c, density = _pull(cells, k, x + pose[0, 3], y + pose[1, 3], z + pose[2, 3])
        score += density
        slope = _wrench(x, y, z, (a, b, c))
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
                hessian[row, column] += density * columns[row][column]
                second_order[row, column] += SOFTNESS * density * slope[row] * slope[column]
    return score, gradient, hessian, second_order


@kernel
def _judge(size: float, slots: Ints, cells: Floats, points: Floats, pose: Floats) -> tuple[float, Floats]:
    """Return the score and the constraints of `Match`."""
    score = 0.0
    constraints = np.zeros((6, 6))
    for i in range(len(points)):
        x, y, z = _turned(pose, points, i)
        k = cell_at(slots, size, x + pose[0, 3], y + pose[1, 3], z + pose[2, 3])
        if k >= 0:
            density = _pull(cells, k, x + pose[0, 3], y + pose[1, 3], z + pose[2, 3])[3]
            score += density
            slope = _wrench(x, y, z, (cells[k, 9], cells[k, 10], cells[k, 11]))
            for row in range(6):
                for column in range(6):
                    constraints[row, column] += density * slope[row] * slope[column]
    return score / max(len(points), 1), constraints / max(len(points), 1)

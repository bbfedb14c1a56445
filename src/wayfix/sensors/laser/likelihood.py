"""How well a scan fits each particle."""

import math

import numpy as np

from wayfix.core.arrays import Bytes, Floats, Ints, kernel
from wayfix.sensors.laser.distance_field import UNIT, Walls, cast

DISTANCES = np.arange(256) * UNIT
PIERCING_PENALTY = 2.0


def field_likelihood(walls: Walls, poses: Floats, ends: Floats, sigma: float, random_share: float) -> Floats:
    """The classic likelihood field: the sum over beams of log(hit Gaussian + uniform)."""
    table = np.log((1 - random_share) * np.exp(-0.5 * (DISTANCES / sigma) ** 2) + random_share)
    return _sum_table(walls.distance, walls.resolution, poses, ends, table.astype(np.float32))


def hit_likelihood(walls: Walls, poses: Floats, points: Floats, weights: Floats) -> Floats:
    """A point earns its weight where it lies on a wall, and counts for nothing elsewhere."""
    return crowd_likelihood(walls, poses, np.zeros(2), points.copy(), 1 - weights, strictness=0.0)


def crowd_likelihood(
    walls: Walls, poses: Floats, origin: Floats, ends: Floats, person: Floats, strictness: float = 1.0
) -> Floats:
    """People only shorten beams. So a beam that ends on a wall earns 1 less its prior of a person, one that falls
    short counts for nothing, and one that passes through a wall is penalised.
    """
    sigma = math.hypot(0.08, walls.resolution / 2)
    table, penalty = np.exp(-0.5 * (DISTANCES / sigma) ** 2), strictness * PIERCING_PENALTY
    return _hits_less_piercings(walls.distance, walls.resolution, poses, origin, ends, 1 - person, table, penalty)


@kernel
def _sum_table(distance: Bytes, resolution: float, poses: Floats, ends: Floats, table: Floats) -> Floats:
    count, (height, width), flat = len(poses), distance.shape, distance.ravel()
    x, y, cos, sin = _in_cells(poses, resolution)
    total, cell = np.zeros(count, np.float32), np.empty(count, np.uint32)
    for beam in range(len(ends)):
        _cells_hit(x, y, cos, sin, ends[beam, 0] / resolution, ends[beam, 1] / resolution, width, height, cell)
        for i in range(count):
            total[i] += table[flat[cell[i]]]
    return total


@kernel
def _hits_less_piercings(
    distance: Bytes,
    resolution: float,
    poses: Floats,
    origin: Floats,
    ends: Floats,
    trust: Floats,
    table: Floats,
    penalty: float,
) -> Floats:
    count, (height, width), flat = len(poses), distance.shape, distance.ravel()
    x, y, cos, sin = _in_cells(poses, resolution)
    total, cell = np.zeros(count), np.empty(count, np.uint32)
    for beam in range(len(ends)):
        _cells_hit(x, y, cos, sin, ends[beam, 0] / resolution, ends[beam, 1] / resolution, width, height, cell)
        ahead, left = ends[beam, 0] - origin[0], ends[beam, 1] - origin[1]
        length = max(math.hypot(ahead, left), 1e-6)
        for i in range(count):
            fit = table[flat[cell[i]]]
            total[i] += trust[beam] * fit
            if penalty and fit < 0.3:
                laser_x = poses[i, 0] + cos[i] * origin[0] - sin[i] * origin[1]
                laser_y = poses[i, 1] + sin[i] * origin[0] + cos[i] * origin[1]
                dx, dy = (cos[i] * ahead - sin[i] * left) / length, (sin[i] * ahead + cos[i] * left) / length
                # Backwards from its end, near which a piercing beam most often meets the wall.
                if cast(distance, resolution, laser_x + length * dx, laser_y + length * dy, -dx, -dy, length) < length:
                    total[i] -= penalty * (1 - fit / 0.3)
    return total


@kernel
def _in_cells(poses: Floats, resolution: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Each pose's column, row, cosine and sine."""
    x, y = np.empty(len(poses), np.float32), np.empty(len(poses), np.float32)
    cos, sin = np.empty(len(poses), np.float32), np.empty(len(poses), np.float32)
    for i in range(len(poses)):
        x[i], y[i], heading = poses[i, 0] / resolution, poses[i, 1] / resolution, np.float32(poses[i, 2])
        cos[i], sin[i] = math.cos(heading), math.sin(heading)
    return x, y, cos, sin


@kernel
def _cells_hit(
    x: Floats, y: Floats, cos: Floats, sin: Floats, ahead: float, left: float, width: int, height: int, cell: Ints
) -> None:
    """The flat index of the cell where one beam ends, for each pose. Apart from the look-ups, so that it vectorises."""
    u, v = np.float32(ahead), np.float32(left)
    zero, right, top = np.float32(0), np.float32(width - 1), np.float32(height - 1)
    for i in range(len(x)):
        column = np.int32(min(max(x[i] + cos[i] * u - sin[i] * v, zero), right))
        row = np.int32(min(max(y[i] + sin[i] * u + cos[i] * v, zero), top))
        cell[i] = row * np.int32(width) + column

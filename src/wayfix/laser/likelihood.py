"""How well a scan fits each particle."""

import math

import numpy as np

from wayfix.arrays import Bytes, Floats, kernel
from wayfix.laser.walls import UNIT, Walls, cast, stored_distance

DISTANCES = np.arange(256) * UNIT
PIERCING_PENALTY = 2.0


def field_likelihood(walls: Walls, poses: Floats, ends: Floats, sigma: float, random_share: float) -> Floats:
    """The classic likelihood field: the sum over beams of log(hit Gaussian + uniform)."""
    table = np.log((1 - random_share) * np.exp(-0.5 * (DISTANCES / sigma) ** 2) + random_share)
    cells = (ends / walls.resolution).astype(np.float32)
    return _sum_table(walls.distance, walls.resolution, poses, cells, table.astype(np.float32))


def crowd_likelihood(walls: Walls, poses: Floats, origin: Floats, ends: Floats, person: Floats) -> Floats:
    """People only shorten beams. So a beam that ends on a wall earns 1 less its prior of a person, one that falls
    short counts for nothing, and one that passes through a wall is penalised.
    """
    sigma = math.hypot(0.08, walls.resolution / 2)
    table = np.exp(-0.5 * (DISTANCES / sigma) ** 2)
    return _hits_less_piercings(walls.distance, walls.resolution, poses, origin, ends, 1 - person, table)


@kernel
def _sum_table(distance: Bytes, resolution: float, poses: Floats, ends: Floats, table: Floats) -> Floats:
    count, (height, width), flat = len(poses), distance.shape, distance.ravel()
    x, y = np.empty(count, np.float32), np.empty(count, np.float32)
    cos, sin = np.empty(count, np.float32), np.empty(count, np.float32)
    for i in range(count):
        x[i], y[i], heading = poses[i, 0] / resolution, poses[i, 1] / resolution, np.float32(poses[i, 2])
        cos[i], sin[i] = math.cos(heading), math.sin(heading)
    zero, right, top = np.float32(0), np.float32(width - 1), np.float32(height - 1)
    total, cell = np.zeros(count, np.float32), np.empty(count, np.uint32)
    for beam in range(len(ends)):
        ahead, left = ends[beam, 0], ends[beam, 1]
        for i in range(count):  # apart from the look-ups below, so that it vectorises
            column = np.int32(min(max(x[i] + cos[i] * ahead - sin[i] * left, zero), right))
            row = np.int32(min(max(y[i] + sin[i] * ahead + cos[i] * left, zero), top))
            cell[i] = row * np.int32(width) + column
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
) -> Floats:
    total = np.zeros(len(poses))
    cos, sin = np.empty(len(poses)), np.empty(len(poses))
    for i in range(len(poses)):
        cos[i], sin[i] = math.cos(poses[i, 2]), math.sin(poses[i, 2])
    for beam in range(len(ends)):
        ahead, left = ends[beam, 0] - origin[0], ends[beam, 1] - origin[1]
        length = max(math.hypot(ahead, left), 1e-6)
        for i in range(len(poses)):
            x = poses[i, 0] + cos[i] * origin[0] - sin[i] * origin[1]
            y = poses[i, 1] + sin[i] * origin[0] + cos[i] * origin[1]
            dx, dy = cos[i] * ahead - sin[i] * left, sin[i] * ahead + cos[i] * left
            fit = table[stored_distance(distance, resolution, x + dx, y + dy)]
            total[i] += trust[beam] * fit
            if fit < 0.3 and cast(distance, resolution, x, y, dx / length, dy / length, length) < length:
                total[i] -= PIERCING_PENALTY * (1 - fit / 0.3)
    return total

"""The measurement models: the log-likelihood of a scan for each particle."""

import math
from functools import lru_cache

import numpy as np

from wayfix.core.arrays import Bytes, Floats, Ints, kernel
from wayfix.sensors.laser.distance_field import FAR, UNIT, Walls
from wayfix.sensors.laser.ray_casting import (
    DIRECTION_X,
    DIRECTION_Y,
    LENGTH,
    MIN_RAY_LENGTH,
    RAY_COLUMNS,
    START_X,
    START_Y,
    cast_rays,
    is_clear,
)

DISTANCES = np.arange(FAR + 1) * UNIT  # m for each stored count, so that any function of distance is a table

HIT_SIGMA = 0.08  # m by which beam ends scatter about a mapped wall: range noise, and the map's own error
PIERCING_PENALTY = 2.0  # for a beam through a wall, where a beam on a wall earns 1
MISS_BELOW = 0.3  # A beam that earns less than this has missed its wall, and is tested for piercing one.

# The mean x, y, cosine and sine of some poses, and their largest distances from it in position and in (cosine, sine).
CloudBounds = tuple[float, float, float, float, float, float]


def field_likelihood(walls: Walls, poses: Floats, ends: Floats, sigma: float, random_share: float) -> Floats:
    """Return the classic likelihood field model for each pose: the sum over beams of log(Gaussian + uniform)."""
    return _sum_over_beams(walls.distance, walls.resolution, poses, ends, _field_table(sigma, random_share))


def crowd_likelihood(
    walls: Walls, poses: Floats, origin: Floats, ends: Floats, person: Floats, strictness: float = 1.0
) -> Floats:
    """Return a log-likelihood for each pose that allows for people, who only ever shorten beams.

    A beam that ends on a wall earns 1 less its prior of a `person`. One that falls short counts for nothing. One that
    pierces a wall costs PIERCING_PENALTY times `strictness`.
    """
    table = _hit_table(walls.resolution)
    penalty = strictness * PIERCING_PENALTY
    return _hits_less_piercings(walls.distance, walls.resolution, poses, origin, ends, 1 - person, table, penalty)


def hit_likelihood(walls: Walls, poses: Floats, points: Floats, weights: Floats) -> Floats:
    """Return for each pose the summed weights of the points that it puts on walls. The others count for nothing."""
    return crowd_likelihood(walls, poses, np.zeros(2), points.copy(), 1 - weights, strictness=0.0)


@lru_cache(maxsize=8)
def _field_table(sigma: float, random_share: float) -> Floats:
    """Return a beam's log-likelihood for each stored distance of its end from a wall."""
    gaussian = np.exp(-0.5 * (DISTANCES / sigma) ** 2)
    return np.asarray(np.log((1 - random_share) * gaussian + random_share), np.float32)


@lru_cache(maxsize=8)
def _hit_table(resolution: float) -> Floats:
    """Return what a beam earns for each stored distance of its end from a wall."""
    sigma = math.hypot(HIT_SIGMA, resolution / 2)
    return np.asarray(np.exp(-0.5 * (DISTANCES / sigma) ** 2))


@kernel
def _sum_over_beams(distance: Bytes, resolution: float, poses: Floats, ends: Floats, table: Floats) -> Floats:
    """Return for each pose the sum of the table's entries for the distances of the beam ends from walls."""
    height, width = distance.shape
    distances = distance.ravel()
    x, y, cos, sin = _poses_in_cells(poses, resolution)
    totals = np.zeros(len(poses), np.float32)
    cells = np.empty(len(poses), np.uint32)
    for beam in range(len(ends)):
        _find_end_cells(x, y, cos, sin, ends[beam, 0] / resolution, ends[beam, 1] / resolution, width, height, cells)
        for i in range(len(poses)):
            totals[i] += table[distances[cells[i]]]
    return totals


@kernel
def _hits_less_piercings(
    distance: Bytes,
    resolution: float,
    poses: Floats,
    origin: Floats,
    ends: Floats,
    weights: Floats,
    table: Floats,
    penalty: float,
) -> Floats:
    height, width = distance.shape
    distances = distance.ravel()
    x, y, cos, sin = _poses_in_cells(poses, resolution)
    totals = np.zeros(len(poses))
    cells = np.empty(len(poses), np.uint32)
    missed = np.empty(len(poses), np.uint32)  # the particles for which a beam misses its wall
    rays = np.empty((len(poses), RAY_COLUMNS))
    cloud = _bound_cloud(poses, cos, sin)

    for beam in range(len(ends)):
        _find_end_cells(x, y, cos, sin, ends[beam, 0] / resolution, ends[beam, 1] / resolution, width, height, cells)
        count = 0
        for i in range(len(poses)):
            hit = table[distances[cells[i]]]
            totals[i] += weights[beam] * hit
            missed[count] = i
            count += hit < MISS_BELOW
        if penalty == 0 or count == 0 or _is_clear_for_all(distance, resolution, cloud, origin, ends[beam]):
            continue

        _trace_back(poses, cos, sin, missed[:count], origin, ends[beam], rays)
        runs = cast_rays(distance, resolution, rays[:count])
        for k in range(count):
            if runs[k] < rays[k, LENGTH]:
                hit = table[distances[cells[missed[k]]]]
                totals[missed[k]] -= penalty * (1 - hit / MISS_BELOW)
    return totals


@kernel
def _bound_cloud(poses: Floats, cos: Floats, sin: Floats) -> CloudBounds:
    """Return the particles' mean pose, and how far any of them is from it."""
    x = poses[:, 0].mean()
    y = poses[:, 1].mean()
    mean_cos = float(cos.mean())
    mean_sin = float(sin.mean())
    shift_squared = 0.0
    turn_squared = 0.0
    for i in range(len(poses)):
        shift_squared = max(shift_squared, (poses[i, 0] - x) ** 2 + (poses[i, 1] - y) ** 2)
        turn_squared = max(turn_squared, (cos[i] - mean_cos) ** 2 + (sin[i] - mean_sin) ** 2)
    return x, y, mean_cos, mean_sin, math.sqrt(shift_squared), math.sqrt(turn_squared)


@kernel
def _is_clear_for_all(distance: Bytes, resolution: float, cloud: CloudBounds, origin: Floats, end: Floats) -> bool:
    """Return True only if a beam pierces no wall for any particle.

    A beam that hit a person mostly stays far from walls. One thick ray then saves casting a thin one for each particle.
    """
    x, y, cos, sin, max_shift, max_turn = cloud
    lever = math.sqrt(max(end[0] ** 2 + end[1] ** 2, origin[0] ** 2 + origin[1] ** 2))
    end_x = x + cos * end[0] - sin * end[1]
    end_y = y + sin * end[0] + cos * end[1]
    laser_x = x + cos * origin[0] - sin * origin[1]
    laser_y = y + sin * origin[0] + cos * origin[1]
    return is_clear(distance, resolution, end_x, end_y, laser_x - end_x, laser_y - end_y, max_shift + max_turn * lever)


@kernel
def _trace_back(
    poses: Floats, cos: Floats, sin: Floats, particles: Ints, origin: Floats, end: Floats, rays: Floats
) -> None:
    """Fill the first rows of `rays` with one beam as each of the particles has it, from its end back to the laser.

    A piercing beam most often meets its wall near the end, so this way round its ray stops sooner.
    """
    length = max(math.hypot(end[0] - origin[0], end[1] - origin[1]), MIN_RAY_LENGTH)
    forward = (end[0] - origin[0]) / length
    left = (end[1] - origin[1]) / length
    for k, i in enumerate(particles):
        rays[k, START_X] = poses[i, 0] + cos[i] * end[0] - sin[i] * end[1]
        rays[k, START_Y] = poses[i, 1] + sin[i] * end[0] + cos[i] * end[1]
        rays[k, DIRECTION_X] = sin[i] * left - cos[i] * forward
        rays[k, DIRECTION_Y] = -sin[i] * forward - cos[i] * left
        rays[k, LENGTH] = length


@kernel
def _poses_in_cells(poses: Floats, resolution: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each pose's x and y in cells, and its heading's cosine and sine, in single precision for speed."""
    x = np.empty(len(poses), np.float32)
    y = np.empty(len(poses), np.float32)
    cos = np.empty(len(poses), np.float32)
    sin = np.empty(len(poses), np.float32)
    for i in range(len(poses)):
        x[i] = poses[i, 0] / resolution
        y[i] = poses[i, 1] / resolution
        heading = np.float32(poses[i, 2])
        cos[i] = math.cos(heading)
        sin[i] = math.sin(heading)
    return x, y, cos, sin


@kernel
def _find_end_cells(
    x: Floats, y: Floats, cos: Floats, sin: Floats, forward: float, left: float, width: int, height: int, cells: Ints
) -> None:
    """Fill `cells` with the flat index of the cell in which one beam ends, for each pose. All lengths are in cells.

    This is kept apart from the look-ups in the map, so that it vectorises.
    """
    end_x = np.float32(forward)
    end_y = np.float32(left)
    zero = np.float32(0)
    last_column = np.float32(width - 1)
    last_row = np.float32(height - 1)
    for i in range(len(x)):
        column = np.int32(min(max(x[i] + cos[i] * end_x - sin[i] * end_y, zero), last_column))
        row = np.int32(min(max(y[i] + sin[i] * end_x + cos[i] * end_y, zero), last_row))
        cells[i] = row * np.int32(width) + column

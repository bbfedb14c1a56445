"""Rays through the distance field, and whether a beam ends on a wall, falls short of one or pierces one.

A ray advances by its distance to the nearest wall (sphere tracing), so it crosses open space in a few strides.
"""

import math

import numpy as np

from wayfix.core.arrays import Bytes, Floats, kernel
from wayfix.core.matrices import norm
from wayfix.sensors.laser.distance_field import FAR, UNIT, cell_at, stored_distance

# The columns of a table of rays, in the frame of the `Walls`.
START_X = 0
START_Y = 1
DIRECTION_X, DIRECTION_Y = 2, 3  # a unit vector
LENGTH = 4
RAY_COLUMNS = 5

MAPPED, SHORT, PIERCING = range(3)  # the classes of beam

MIN_STRIDE = 0.6  # cells. It is under one, so that a ray does not step over a thin wall.
CELL_DIAGONAL = math.sqrt(2)  # cells
MIN_CLEARANCE = 0.01  # m. With less, a test for free space would creep along the wall, so it gives up.
MIN_RAY_LENGTH = 1e-6  # m, to keep from dividing by zero

# A beam ends on a wall if it is within a cell of one, and these margins.
ON_WALL_MARGIN = 0.06  # m: three sigmas of a usual laser's range noise
ON_WALL_MARGIN_PER_METRE = 0.005  # m for each metre of range, for an error of heading
OWN_WALL_LENGTH = 0.5  # m at the end of such a beam that are not tested, since a grazing beam runs close to its wall
SIDE_RAY_MARGIN = 0.02  # m beyond one cell, to each side of a beam, at which its two neighbours are cast


@kernel
def cast(distance: Bytes, resolution: float, x: float, y: float, dx: float, dy: float, limit: float) -> float:
    """Return how far a ray from (x, y) runs along a unit vector before it meets a wall, up to `limit`."""
    run = 0.0
    while run < limit:
        clearance = stored_distance(distance, resolution, x + run * dx, y + run * dy)
        if clearance == 0:
            return run
        run += _stride(clearance, resolution)
    return limit


@kernel
def cast_rays(distance: Bytes, resolution: float, rays: Floats) -> Floats:
    """Return what `cast` gives for each row of a table of rays.

    All rays take one stride in turn. A ray's strides have to wait for each other, but the processor can overlap those
    of different rays, which makes this several times faster than casting one ray after another.
    """
    strides = np.zeros(FAR + 1)  # for each stored distance
    for clearance in range(1, FAR + 1):
        strides[clearance] = _stride(clearance, resolution)

    runs = np.zeros(len(rays))
    active = np.empty(len(rays), np.uint64)
    count = 0
    for i in range(len(rays)):
        active[count] = i
        count += rays[i, LENGTH] > 0

    while count > 0:
        still_active = 0
        for k in range(count):
            ray = active[k]
            x = rays[ray, START_X] + runs[ray] * rays[ray, DIRECTION_X]
            y = rays[ray, START_Y] + runs[ray] * rays[ray, DIRECTION_Y]
            clearance = distance[cell_at(distance, resolution, x, y)]
            run = runs[ray] + strides[clearance]
            runs[ray] = run
            active[np.uint64(still_active)] = ray
            still_active += (clearance > 0) & (run < rays[ray, LENGTH])
        count = still_active

    for i in range(len(rays)):
        runs[i] = min(runs[i], rays[i, LENGTH])
    return runs


@kernel
def is_clear(distance: Bytes, resolution: float, x: float, y: float, dx: float, dy: float, radius: float) -> bool:
    """Return True only if no wall comes within `radius` of the line from (x, y) to (x + dx, y + dy)."""
    radius += CELL_DIAGONAL * resolution + UNIT  # Stored distances are between the cells' centres, and rounded.
    length = max(math.sqrt(dx * dx + dy * dy), MIN_RAY_LENGTH)
    run = 0.0
    while run < length:
        clearance = stored_distance(distance, resolution, x + run / length * dx, y + run / length * dy) * UNIT - radius
        if clearance < MIN_CLEARANCE:
            return False
        run += clearance
    return True


@kernel
def _stride(clearance: int, resolution: float) -> float:
    """Return how far a ray can safely advance from a cell with this stored distance."""
    return max(clearance * UNIT - resolution, MIN_STRIDE * resolution)


@kernel
def set_ray(rays: Floats, i: int, x: float, y: float, dx: float, dy: float) -> None:
    """Fill row `i` of a table of rays with the ray from (x, y) to (x + dx, y + dy)."""
    length = max(norm(dx, dy), MIN_RAY_LENGTH)
    rays[i, START_X] = x
    rays[i, START_Y] = y
    rays[i, DIRECTION_X] = dx / length
    rays[i, DIRECTION_Y] = dy / length
    rays[i, LENGTH] = length


@kernel
def point_on_ray(rays: Floats, i: int, run: float) -> tuple[float, float]:
    """Return the point that is `run` metres along ray `i`."""
    return rays[i, START_X] + run * rays[i, DIRECTION_X], rays[i, START_Y] + run * rays[i, DIRECTION_Y]


@kernel
def classify_rays(distance: Bytes, resolution: float, beams: Floats) -> Bytes:
    """Return MAPPED, SHORT or PIERCING for each beam in a table of rays."""
    classes = np.full(len(beams), SHORT, np.uint8)
    rays = beams.copy()  # the part of each beam that must be free
    for i in range(len(rays)):
        x, y = point_on_ray(rays, i, rays[i, LENGTH])
        margin = ON_WALL_MARGIN + resolution + ON_WALL_MARGIN_PER_METRE * rays[i, LENGTH]
        if stored_distance(distance, resolution, x, y) * UNIT <= margin:
            classes[i] = MAPPED
            rays[i, LENGTH] -= OWN_WALL_LENGTH

    # A beam pierces only if its neighbours to both sides do. Grazing a corner or a table leg is no proof.
    side = SIDE_RAY_MARGIN + resolution
    for left in (0.0, -side, side):
        for i in range(len(rays)):
            rays[i, START_X] = beams[i, START_X] - left * beams[i, DIRECTION_Y]
            rays[i, START_Y] = beams[i, START_Y] + left * beams[i, DIRECTION_X]
        runs = cast_rays(distance, resolution, rays)
        for i in range(len(rays)):
            if runs[i] >= rays[i, LENGTH]:
                rays[i, LENGTH] = 0.0  # The beam is cleared, so its other rays need not be cast.
    for i in range(len(rays)):
        if rays[i, LENGTH] > 0:
            classes[i] = PIERCING
    return classes

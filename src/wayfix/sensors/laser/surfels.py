"""A scan as surfels: points of a surface, each with the normal that faces the laser."""

import math

import numpy as np

from wayfix.core.arrays import Floats, Ints, kernel

PATCH = 0.15  # m to each side of a point, over which a surface is taken for straight
SPARSE = 1.0  # m: ends that lie further apart are not on one surface, however grazing the view
BODY = 0.3  # m: about a person's radius, and a stride
MOSTLY = 0.3  # the share of views in which a thing is rounded, from which it may be a person
BEARINGS = 720  # bins of a range image


@kernel
def find_surfels(origin: Floats, ends: Floats, chosen: Ints, range_sigma: float) -> Floats:
    """Rows of (x, y, nx, ny, rounded, 0) for the chosen ends. `rounded` is 1 on what bulges as a body or a leg does.

    A lone end is taken to face the laser.
    """
    surfels, bulging = np.zeros((len(chosen), 6)), np.zeros(len(ends))
    for k, i in enumerate(chosen):
        first, last = _reach(ends, i, -1), _reach(ends, i, 1)
        if _bulge(origin, ends, first, last) > 1.25 * range_sigma:
            bulging[first : last + 1] = 1
        nx, ny, scatter = _line(ends, first, last)
        if scatter > range_sigma:  # a corner or an edge: one side may still be straight
            before, after = _line(ends, first, i), _line(ends, i, last)
            nx, ny, scatter = before if before[2] < after[2] else after
        dx, dy = origin[0] - ends[i, 0], origin[1] - ends[i, 1]
        length = max(math.hypot(dx, dy), 1e-6)
        if scatter > range_sigma:  # sparse ends on one line are a wall at a grazing angle
            for j in range(max(i - 2, 0), min(i + 1, len(ends) - 2)):
                line = _line(ends, j, j + 2)
                if line[2] < scatter:
                    nx, ny, scatter = line
        if scatter > range_sigma:
            nx, ny = dx / length, dy / length
        side = 1.0 if nx * dx + ny * dy >= 0 else -1.0
        surfels[k, 0], surfels[k, 1], surfels[k, 2], surfels[k, 3] = ends[i, 0], ends[i, 1], side * nx, side * ny
    for k, i in enumerate(chosen):
        surfels[k, 4] = bulging[i]
    return surfels


@kernel
def _bulge(origin: Floats, ends: Floats, first: int, last: int) -> float:
    """How far the ends between two others stand out from their chord towards the laser, on average."""
    ux, uy = ends[last, 0] - ends[first, 0], ends[last, 1] - ends[first, 1]
    chord, total = math.sqrt(ux * ux + uy * uy), 0.0
    if last - first < 3 or chord > 2 * PATCH:
        return 0.0
    for i in range(first + 1, last):
        total += ux * (ends[i, 1] - ends[first, 1]) - uy * (ends[i, 0] - ends[first, 0])
    facing = ux * (origin[1] - ends[first, 1]) - uy * (origin[0] - ends[first, 0])
    return math.copysign(1.0, facing) * total / (last - first - 1) / max(chord, 1e-6)


@kernel
def _reach(ends: Floats, i: int, way: int) -> int:
    """The last end of the patch about end i, one way along the sweep."""
    j = i
    while 0 <= j + way < len(ends):
        limit = SPARSE if j == i else PATCH
        if (ends[j + way, 0] - ends[i, 0]) ** 2 + (ends[j + way, 1] - ends[i, 1]) ** 2 > limit * limit:
            break
        j += way
    return j


@kernel
def _line(ends: Floats, first: int, last: int) -> tuple[float, float, float]:
    """The normal of the line through some ends, and their scatter about it."""
    count = last + 1 - first
    if count < 3:
        return 0.0, 0.0, np.inf
    x = y = xx = xy = yy = 0.0
    for i in range(first, last + 1):
        u, v = ends[i, 0] - ends[first, 0], ends[i, 1] - ends[first, 1]
        x, y, xx, xy, yy = x + u, y + v, xx + u * u, xy + u * v, yy + v * v
    xx, xy, yy = xx - x * x / count, xy - x * y / count, yy - y * y / count
    gap = math.sqrt((xx - yy) ** 2 + 4 * xy * xy)
    nx, ny = (-2 * xy, xx - yy + gap) if xx > yy else (yy - xx + gap, -2 * xy)
    length = max(math.sqrt(nx * nx + ny * ny), 1e-12)
    return nx / length, ny / length, math.sqrt(max(xx + yy - gap, 0.0) / 2 / (count - 2))


@kernel
def range_image(origin: Floats, ends: Floats) -> Floats:
    """By bearing, how far the laser saw free space: the shorter of the beams to either side, or 0 without any."""
    image, last_bin, last_range = np.full(BEARINGS, np.inf), 0, 0.0
    for i in range(len(ends)):
        dx, dy = ends[i, 0] - origin[0], ends[i, 1] - origin[1]
        own, length = bearing_bin(dx, dy), math.sqrt(dx * dx + dy * dy)
        gap = (own - last_bin + BEARINGS // 2) % BEARINGS - BEARINGS // 2
        if i and abs(gap) <= BEARINGS // 120:
            for step in range(min(gap, 0), max(gap, 0) + 1):
                image[(last_bin + step) % BEARINGS] = min(image[(last_bin + step) % BEARINGS], length, last_range)
        last_bin, last_range = own, length
    for own in range(BEARINGS):
        if image[own] == np.inf:
            image[own] = 0.0
    return image


@kernel
def bearing_bin(x: float, y: float) -> int:
    return int((math.atan2(y, x) / math.tau + 1) * BEARINGS) % BEARINGS

"""A scan as surfels: points on a surface, each with the normal that faces the laser."""

import math

import numpy as np

from wayfix.core.arrays import Floats, Ints, borrowing_kernel, kernel

# The columns of a scan's surfels.
X, Y = 0, 1  # the position in the base frame
NX, NY = 2, 3  # the unit normal
PERSON = 4  # 1 on a surface that bulges as a body or a leg does, or else a detector's probability of a person
SWEEP_PHASE = 5  # when it was measured, from 0 at the stamp to 1 at the end of the sweep
SCAN_COLUMNS = 6

PATCH_RADIUS = 0.15  # m to each side of a point, over which a wall is straight and a leg is not
MAX_NEIGHBOUR_GAP = 1.0  # m. Ends that lie further apart are not on one surface, however grazing the view.
MIN_BULGE = 1.25  # range sigmas by which a patch must bulge, so that noise on a wall seldom passes for a body
MIN_LENGTH = 1e-6  # m, to keep from dividing by zero


@kernel
def find_surfels(origin: Floats, ends: Floats, chosen: Ints, range_sigma: float) -> Floats:
    """Return a surfel for each of the chosen beam ends, with the columns above. SWEEP_PHASE is left at 0."""
    surfels = np.zeros((len(chosen), SCAN_COLUMNS))
    bulges = np.zeros(len(ends))
    for k, i in enumerate(chosen):
        first = _end_of_patch(ends, i, -1)
        last = _end_of_patch(ends, i, 1)
        if _bulge(origin, ends, first, last) > MIN_BULGE * range_sigma:
            bulges[first : last + 1] = 1
        nx, ny = _normal(origin, ends, i, first, last, range_sigma)
        surfels[k, X] = ends[i, 0]
        surfels[k, Y] = ends[i, 1]
        surfels[k, NX] = nx
        surfels[k, NY] = ny
    for k, i in enumerate(chosen):  # a later patch may have marked an earlier end
        surfels[k, PERSON] = bulges[i]
    return surfels


@borrowing_kernel
def _end_of_patch(ends: Floats, i: int, direction: int) -> int:
    """Return the index of the last end in the patch about end `i`, going along the sweep in a direction of 1 or -1."""
    j = i
    while 0 <= j + direction < len(ends):
        limit = MAX_NEIGHBOUR_GAP if j == i else PATCH_RADIUS
        if (ends[j + direction, 0] - ends[i, 0]) ** 2 + (ends[j + direction, 1] - ends[i, 1]) ** 2 > limit * limit:
            break
        j += direction
    return j


@borrowing_kernel
def _bulge(origin: Floats, ends: Floats, first: int, last: int) -> float:
    """Return how far a patch stands out from its chord towards the laser, on average and in metres."""
    chord_x = ends[last, 0] - ends[first, 0]
    chord_y = ends[last, 1] - ends[first, 1]
    chord = math.sqrt(chord_x * chord_x + chord_y * chord_y)
    inner_ends = last - first - 1
    if inner_ends < 2 or chord > 2 * PATCH_RADIUS:
        return 0.0
    total = 0.0  # of cross products, each the chord's length times an end's distance from it
    for i in range(first + 1, last):
        total += chord_x * (ends[i, 1] - ends[first, 1]) - chord_y * (ends[i, 0] - ends[first, 0])
    laser_side = chord_x * (origin[1] - ends[first, 1]) - chord_y * (origin[0] - ends[first, 0])
    return math.copysign(1.0, laser_side) * total / inner_ends / max(chord, MIN_LENGTH)


@borrowing_kernel
def _normal(origin: Floats, ends: Floats, i: int, first: int, last: int, range_sigma: float) -> tuple[float, float]:
    """Return the unit normal at end `i`, on the laser's side, from the first line that fits within the range noise."""
    nx, ny, scatter = _fit_line(ends, first, last)

    if scatter > range_sigma:  # At a corner or an edge, one side of the patch may still be straight.
        before = _fit_line(ends, first, i)
        after = _fit_line(ends, i, last)
        nx, ny, scatter = before if before[2] < after[2] else after

    to_laser_x = origin[0] - ends[i, 0]
    to_laser_y = origin[1] - ends[i, 1]
    length = max(math.hypot(to_laser_x, to_laser_y), MIN_LENGTH)
    if scatter > range_sigma:  # Three sparse ends in a line are a wall at a grazing angle.
        for start in range(max(i - 2, 0), min(i + 1, len(ends) - 2)):
            line = _fit_line(ends, start, start + 2)
            if line[2] < scatter:
                nx, ny, scatter = line

    if scatter > range_sigma:  # A lone end is taken to face the laser.
        nx = to_laser_x / length
        ny = to_laser_y / length

    sign = 1.0 if nx * to_laser_x + ny * to_laser_y >= 0 else -1.0
    return sign * nx, sign * ny


@borrowing_kernel
def _fit_line(ends: Floats, first: int, last: int) -> tuple[float, float, float]:
    """Fit a line to ends `first` to `last`. Return its unit normal, and the ends' standard deviation about it."""
    count = last + 1 - first
    if count < 3:
        return 0.0, 0.0, np.inf

    sum_x = sum_y = xx = xy = yy = 0.0
    for i in range(first, last + 1):
        x = ends[i, 0] - ends[first, 0]
        y = ends[i, 1] - ends[first, 1]
        sum_x += x
        sum_y += y
        xx += x * x
        xy += x * y
        yy += y * y
    xx -= sum_x * sum_x / count
    xy -= sum_x * sum_y / count
    yy -= sum_y * sum_y / count

    # The normal is the eigenvector of the scatter matrix [[xx, xy], [xy, yy]] with the smaller eigenvalue.
    # Of its two forms, the one that cannot vanish is taken.
    eigenvalue_gap = math.sqrt((xx - yy) ** 2 + 4 * xy * xy)
    nx, ny = (-2 * xy, xx - yy + eigenvalue_gap) if xx > yy else (yy - xx + eigenvalue_gap, -2 * xy)
    length = max(math.sqrt(nx * nx + ny * ny), 1e-12)
    smaller_eigenvalue = max(xx + yy - eigenvalue_gap, 0.0) / 2
    return nx / length, ny / length, math.sqrt(smaller_eigenvalue / (count - 2))

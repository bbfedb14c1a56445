"""A spatial hash for finding the nearest surfel of the local map.

The plane is cut into square cells, which wrap round onto a fixed number of buckets. The index is one array of linked
lists: first each bucket's first surfel, and then each surfel's successor in its bucket. NONE ends a list.
"""

import math

import numpy as np

from wayfix.core.arrays import Floats, Ints, borrowing_kernel, kernel
from wayfix.sensors.laser.surfels import NX, NY, X, Y

MATCH_RADIUS = 0.35  # m within which a point finds its surfel. It is also a cell's side, so nine cells cover it.
MIN_NORMAL_COSINE = 0.7  # Normals must agree within 45 degrees, so that the two sides of a wall or corner stay apart.
BUCKETS_PER_SIDE = 128  # The cells repeat every 45 m, so few surfels of one local map share a bucket by chance.
BUCKETS = BUCKETS_PER_SIDE * BUCKETS_PER_SIDE
NONE = -1


def empty_index(capacity: int) -> Ints:
    """Return an index with room for `capacity` surfels."""
    return np.full(BUCKETS + capacity, NONE, np.int16)


@kernel
def rebuild_index(surfels: Floats, index: Ints) -> None:
    """Fill the index with these surfels, in place."""
    index[:BUCKETS] = NONE
    for i in range(len(surfels)):
        bucket = _bucket(math.floor(surfels[i, X] / MATCH_RADIUS), math.floor(surfels[i, Y] / MATCH_RADIUS))
        index[BUCKETS + i] = index[bucket]
        index[bucket] = i


@borrowing_kernel
def nearest_surfel(surfels: Floats, index: Ints, x: float, y: float, nx: float, ny: float, moved: float) -> int:
    """Return the row of the nearest surfel within MATCH_RADIUS of (x, y) that faces about as (nx, ny) does, or -1.

    Surfels may have `moved` by up to so many metres since the index was built.
    """
    best = NONE
    best_squared = MATCH_RADIUS * MATCH_RADIUS
    column = math.floor(x / MATCH_RADIUS)
    row = math.floor(y / MATCH_RADIUS)
    # The point's own cell comes first, as what is found there mostly rules out the others.
    for r in (row, row - 1, row + 1):
        row_squared = _distance_to_cell(y, r, moved) ** 2
        if row_squared > best_squared:
            continue
        for c in (column, column - 1, column + 1):
            if row_squared + _distance_to_cell(x, c, moved) ** 2 > best_squared:
                continue
            i = index[np.uint64(_bucket(c, r))]
            while i >= 0:
                surfel = surfels[np.uint64(i)]
                squared = (surfel[X] - x) ** 2 + (surfel[Y] - y) ** 2
                faces_alike = surfel[NX] * nx + surfel[NY] * ny > MIN_NORMAL_COSINE
                is_better = faces_alike & (squared < best_squared)  # with no branch, which would be mispredicted
                best = i if is_better else best
                best_squared = squared if is_better else best_squared
                i = index[np.uint64(BUCKETS + i)]
    return best


@kernel
def _bucket(column: int, row: int) -> int:
    return row % BUCKETS_PER_SIDE * BUCKETS_PER_SIDE + column % BUCKETS_PER_SIDE


@kernel
def _distance_to_cell(coordinate: float, cell: int, margin: float) -> float:
    """Return the distance along one axis from a coordinate to a row or column of cells that is widened by a margin."""
    return max(abs(coordinate - (cell + 0.5) * MATCH_RADIUS) - MATCH_RADIUS / 2 - margin, 0.0)

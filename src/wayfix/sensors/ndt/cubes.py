"""Points gathered into cubes, and cubes into larger ones."""

from collections.abc import Sequence

import numpy as np

from wayfix.core.arrays import Floats, Ints
from wayfix.site.cloud import REACH, Cubes

MAX_COUNT = 20  # points that a small cube counts for in a larger one, however long a camera stared at it


def keys_of(places: Ints) -> Ints:
    """Pack each cube's three indices into one integer."""
    x, y, z = (places + REACH).T
    return np.asarray(x << 42 | y << 21 | z)


def cubes_of(points: Floats, size: float) -> Cubes:
    """Return the count, the mean and the covariance of the points in each cube."""
    places = np.floor(points / size).astype(np.int64)
    return _gathered(size, places, np.ones(len(points)), points - places * size, None)


def joined(parts: Sequence[Cubes]) -> Cubes:
    """Merge sets of cubes of one size."""
    columns = zip(*((part.places, part.counts, part.means, part.covariances) for part in parts), strict=True)
    return _gathered(parts[0].size, *map(np.concatenate, columns))


def doubled(cubes: Cubes) -> Cubes:
    """Return cubes of twice the size, in which each small cube weighs about the same."""
    means = cubes.means + (cubes.places & 1) * cubes.size
    return _gathered(2 * cubes.size, cubes.places >> 1, np.minimum(cubes.counts, MAX_COUNT), means, cubes.covariances)


def _gathered(size: float, places: Ints, counts: Floats, means: Floats, covariances: Floats | None) -> Cubes:
    """Merge the distributions that share a place."""
    _, first, cube = np.unique(keys_of(places), return_index=True, return_inverse=True)
    totals = np.bincount(cube, counts)
    centres = np.column_stack([np.bincount(cube, counts * axis) for axis in means.T]) / totals[:, None]
    offsets = means - centres[cube]
    spreads = np.empty((len(first), 3, 3))
    for a, b in zip(*np.triu_indices(3), strict=True):
        own = 0.0 if covariances is None else covariances[:, a, b]
        spreads[:, a, b] = spreads[:, b, a] = np.bincount(cube, counts * (offsets[:, a] * offsets[:, b] + own)) / totals
    return Cubes(size, places[first], totals, centres, spreads)

"""Points gathered into cubes, and cubes into larger ones."""

from collections.abc import Sequence

import numpy as np

from wayfix.core.arrays import Floats, Ints
from wayfix.site.cloud import REACH, Cubes


def keys_of(places: Ints) -> Ints:
    x, y, z = (places + REACH).T
    return np.asarray(x << 42 | y << 21 | z)


def cubes_of(points: Floats, size: float) -> Cubes:
    places = np.floor(points / size).astype(np.int64)
    return _gathered(size, places, np.ones(len(points)), points - places * size, None)


def joined(parts: Sequence[Cubes]) -> Cubes:
    columns = zip(*((part.places, part.counts, part.means, part.covariances) for part in parts), strict=True)
    return _gathered(parts[0].size, *map(np.concatenate, columns))


def doubled(cubes: Cubes) -> Cubes:
    """Each small cube weighs about the same, however long a camera stared at it."""
    means = cubes.means + (cubes.places & 1) * cubes.size
    return _gathered(2 * cubes.size, cubes.places >> 1, np.minimum(cubes.counts, 20), means, cubes.covariances)


def _gathered(size: float, places: Ints, counts: Floats, means: Floats, covariances: Floats | None) -> Cubes:
    _, first, cube = np.unique(keys_of(places), return_index=True, return_inverse=True)
    totals = np.bincount(cube, counts)
    centres = np.column_stack([np.bincount(cube, counts * axis) for axis in means.T]) / totals[:, None]
    offsets, spreads = means - centres[cube], np.empty((len(first), 3, 3))
    for a, b in zip(*np.triu_indices(3), strict=True):
        own = 0.0 if covariances is None else covariances[:, a, b]
        spreads[:, a, b] = spreads[:, b, a] = np.bincount(cube, counts * (offsets[:, a] * offsets[:, b] + own)) / totals
    return Cubes(size, places[first], totals, centres, spreads)

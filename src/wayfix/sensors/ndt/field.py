"""One level of the map: a normal distribution in each cube, found by a hash table."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Floats, Ints, kernel
from wayfix.sensors.ndt.cubes import keys_of
from wayfix.site.cloud import REACH, Cubes

FEWEST = 5  # points of a cube, which a covariance in three dimensions needs
MAX_FLAT_RATIO = 0.1  # the ratio of variances below which a cube is a piece of a plane
PLANE_WIDENING = 100.0  # times a plane's variance along itself, as it goes on beyond its cube
FACES = np.array([step for step in product((-1, 0, 1), repeat=3) if np.abs(step).sum() == 1])


class Field(NamedTuple):
    size: float
    slots: Ints
    """Rows of a key and its cell; the key is -1 where the slot is free."""
    cells: Floats
    """Rows of the mean, the inverse covariance (xx, xy, xz, yy, yz, zz), and the normal if the cube is flat."""


def field_of(cubes: Cubes, blur: float) -> Field:
    """Build the level. `blur`, in metres, is added to each distribution's width."""
    is_full = cubes.counts >= FEWEST
    places = cubes.places[is_full]
    means = cubes.means[is_full]
    variances, axes = np.linalg.eigh(cubes.covariances[is_full])
    is_flat = variances[:, 0] < MAX_FLAT_RATIO * variances[:, 1]
    variances = np.maximum(variances, 0) + blur**2
    variances[is_flat, 1:] *= PLANE_WIDENING
    information = (axes / variances[:, None] @ axes.mT)[:, *np.triu_indices(3)]
    normals = axes[:, :, 0] * is_flat[:, None]
    cells = np.hstack([means + places * cubes.size, information, normals])

    # An empty cube borrows its nearest neighbour, or a wall on a cube's face would attract points from one side only.
    gaps = np.linalg.norm(means / cubes.size - 0.5 - FACES[:, None], axis=2).ravel()
    order = np.argsort(gaps, kind="stable")
    keys = np.concatenate([keys_of(places), keys_of((places + FACES[:, None]).reshape(-1, 3))[order]])
    keys, first = np.unique(keys, return_index=True)
    owners = np.concatenate([np.arange(len(places)), order % max(len(places), 1)])[first]
    length = 1 << (2 * len(keys) + 1).bit_length()  # a power of two, at most half full
    return Field(cubes.size, _table(keys, owners, length), cells)


@kernel
def cell_at(slots: Ints, size: float, x: float, y: float, z: float) -> int:
    """Return the row of `cells` for a point, or -1 where there is none."""
    if not max(abs(x), abs(y), abs(z)) < (REACH - 1) * size:
        return -1
    key = (math.floor(x / size) + REACH) << 42 | (math.floor(y / size) + REACH) << 21 | (math.floor(z / size) + REACH)
    return int(slots[_slot(slots, key), 1])


@kernel
def _slot(slots: Ints, key: int) -> int:
    """Return the slot that holds a key, or the free one where it belongs: Fibonacci hashing, with linear probing."""
    slot = int((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(36)) & (len(slots) - 1)
    while slots[slot, 0] != key and slots[slot, 0] >= 0:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _table(keys: Ints, owners: Ints, length: int) -> Ints:
    slots = np.full((length, 2), -1, np.int64)
    for i in range(len(keys)):
        slot = _slot(slots, keys[i])
        slots[slot, 0] = keys[i]
        slots[slot, 1] = owners[i]
    return slots

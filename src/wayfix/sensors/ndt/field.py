"""One level of the map: a normal distribution in each cube, found by a hash table."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Floats, Ints, kernel
from wayfix.sensors.ndt.cubes import keys_of
from wayfix.site.cloud import REACH, Cubes

FEWEST = 5  # points of a cube
FLAT = 0.1  # the ratio of variances below which a cube is a piece of a plane
SLIDE = 100.0  # a plane goes on beyond its cube, so its variance along itself is widened by this
FACES = np.array([step for step in product((-1, 0, 1), repeat=3) if np.abs(step).sum() == 1])


class Field(NamedTuple):
    size: float
    slots: Ints
    """Rows of a key and its cell; the key is -1 where the slot is free."""
    cells: Floats
    """Rows of the mean, the inverse covariance (xx, xy, xz, yy, yz, zz), and the normal if the cube is flat."""


def field_of(cubes: Cubes, blur: float) -> Field:
    """`blur`, in metres, is added to each distribution's width."""
    full = cubes.counts >= FEWEST
    places, (variances, axes) = cubes.places[full], np.linalg.eigh(cubes.covariances[full])
    flat = variances[:, 0] < FLAT * variances[:, 1]
    variances = np.maximum(variances, 0) + blur**2
    variances[flat, 1:] *= SLIDE
    stiffness = (axes / variances[:, None] @ axes.mT)[:, *np.triu_indices(3)]
    cells = np.hstack([cubes.means[full] + places * cubes.size, stiffness, axes[:, :, 0] * flat[:, None]])
    # An empty cube borrows its nearest neighbour, or a wall on a cube's face would pull from one side only.
    gaps = np.linalg.norm(cubes.means[full] / cubes.size - 0.5 - FACES[:, None], axis=2).ravel()
    order = np.argsort(gaps, kind="stable")
    keys = np.concatenate([keys_of(places), keys_of((places + FACES[:, None]).reshape(-1, 3))[order]])
    keys, first = np.unique(keys, return_index=True)
    owners = np.concatenate([np.arange(len(places)), order % max(len(places), 1)])[first]
    return Field(cubes.size, _table(keys, owners, 1 << (2 * len(keys) + 1).bit_length()), cells)


@kernel
def cell_at(slots: Ints, size: float, x: float, y: float, z: float) -> int:
    """-1 where there is none."""
    if not max(abs(x), abs(y), abs(z)) < (REACH - 1) * size:
        return -1
    key = (math.floor(x / size) + REACH) << 42 | (math.floor(y / size) + REACH) << 21 | (math.floor(z / size) + REACH)
    return int(slots[_slot(slots, key), 1])


@kernel
def _slot(slots: Ints, key: int) -> int:
    slot = int((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(36)) & (len(slots) - 1)
    while slots[slot, 0] != key and slots[slot, 0] >= 0:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _table(keys: Ints, owners: Ints, length: int) -> Ints:
    slots = np.full((length, 2), -1, np.int64)
    for i in range(len(keys)):
        slot = _slot(slots, keys[i])
        slots[slot, 0], slots[slot, 1] = keys[i], owners[i]
    return slots

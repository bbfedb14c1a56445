"""cloud.npz: the site in 3-D, as the moments of the points in each cube."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Floats, Ints
from wayfix.core.files.archives import reading_archive, shaped, write_archive

REACH = 1 << 20  # cubes from the origin, along each axis


@dataclass(frozen=True, eq=False)
class Cubes:
    size: float
    places: Ints
    """Each cube's lowest corner, in sizes."""
    counts: Floats
    means: Floats
    """From that corner."""
    covariances: Floats


@dataclass(frozen=True, eq=False)
class CloudLayer:
    cubes: Cubes
    errors: Floats
    """Rows of a score, and the error in metres that matches with that score had."""


def read_cloud(path: Path) -> CloudLayer:
    with reading_archive(path, "Build it again with `wayfix map cloud`.") as arrays:
        size = float(shaped(arrays, "size", np.float64))
        places = shaped(arrays, "places", np.int64, -1, 3)
        shapes = {"counts": (), "means": (3,), "covariances": (3, 3)}
        counts, means, covariances = (shaped(arrays, name, np.float64, len(places), *shapes[name]) for name in shapes)
        errors = shaped(arrays, "errors", np.float64, -1, 2)
        if min(size, counts.min(), errors[:, 1].min()) <= 0 or np.abs(places).max() >= REACH - 2:
            raise ValueError("its sizes are out of range")
    return CloudLayer(Cubes(size, places, counts, means, covariances), errors)


def write_cloud(path: Path, layer: CloudLayer) -> None:
    cubes = layer.cubes
    moments = {name: getattr(cubes, name).astype(np.float32) for name in ("counts", "means", "covariances")}
    write_archive(path, size=cubes.size, places=cubes.places.astype(np.int32), errors=layer.errors, **moments)

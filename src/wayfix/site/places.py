"""places.npz: a vocabulary of visual words, and the words and the pose of each mapped picture."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Floats, Ints
from wayfix.core.files.archives import reading_archive, shaped, write_archive

BITS = 64  # of a signature
LENGTH = 128  # of a SIFT descriptor


@dataclass(frozen=True, eq=False)
class Vocabulary:
    branches: Floats
    leaves: Floats
    """For each branch, the centres of its words."""
    planes: Floats
    """On which side of each of these a feature lies, seen from its word's centre, is its signature."""


@dataclass(frozen=True, eq=False)
class PlaceLayer:
    vocabulary: Vocabulary
    poses: Floats
    """Of the camera on the map, for each picture."""
    pictures: Ints
    words: Ints
    signatures: Ints
    """These three have an entry for each feature."""
    spreads: Floats
    """Rows of a similarity, and how far apart two pictures that similar were taken: metres and radians."""


def read_places(path: Path) -> PlaceLayer:
    with reading_archive(path, "Build it again with `wayfix map places`.") as arrays:
        return places_from(arrays)


def write_places(path: Path, layer: PlaceLayer) -> None:
    write_archive(path, **places_to_arrays(layer))


def places_from(arrays: Mapping[str, np.ndarray]) -> PlaceLayer:
    """Return the layer that an archive's arrays hold. Raise a ValueError if they do not fit together."""
    branches = shaped(arrays, "branches", np.float32, -1, LENGTH)
    leaves = shaped(arrays, "leaves", np.float32, len(branches), -1, LENGTH)
    planes = shaped(arrays, "planes", np.float32, LENGTH, BITS)
    poses = shaped(arrays, "poses", np.float64, -1, 3)
    pictures = shaped(arrays, "pictures", np.int32, -1)
    words = shaped(arrays, "words", np.int32, len(pictures))
    signatures = shaped(arrays, "signatures", np.uint64, len(pictures))
    spreads = shaped(arrays, "spreads", np.float64, -1, 3)
    if min(words.min(), pictures.min()) < 0 or words.max() >= leaves[..., 0].size or pictures.max() >= len(poses):
        raise ValueError("a feature has no word or no picture")
    if spreads[:, 1:].min() <= 0:
        raise ValueError("its spreads are not positive")
    return PlaceLayer(Vocabulary(branches, leaves, planes), poses, pictures, words, signatures, spreads)


def places_to_arrays(layer: PlaceLayer) -> dict[str, np.ndarray]:
    """Return the arrays that an archive holds of a layer."""
    arrays = {name: value for name, value in vars(layer).items() if name != "vocabulary"}
    return arrays | {name: value.astype(np.float16) for name, value in vars(layer.vocabulary).items()}

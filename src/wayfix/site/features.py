"""features.npz: what the landmarks of landmarks.csv look like."""

import math
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wayfix.arrays import Bytes, Floats
from wayfix.errors import InputError
from wayfix.site.points import Point

VERSION, LENGTH = 1, 128
LARGEST = 1 << 30  # bytes, unpacked


@dataclass(frozen=True, eq=False)
class FeatureLayer:
    ids: list[str]
    points: Floats
    descriptors: Bytes
    """SIFT's, a row each."""


def read_features(path: Path, landmarks: Mapping[str, Point]) -> FeatureLayer:
    """A landmark that was deleted from the table is left out."""
    remedy = "Build it again with `wayfix map landmarks`."
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST:
                raise ValueError("it is too large")
        with np.load(path, allow_pickle=False) as arrays:
            if (version := int(arrays["version"])) != VERSION:
                raise InputError(path, f"it is of version {version}", "Use a newer wayfix.")
            ids, descriptors = list(map(str, arrays["ids"])), arrays["descriptors"]
        if descriptors.shape != (len(ids), LENGTH) or descriptors.dtype != np.uint8:
            raise ValueError("its descriptors are not SIFT's")
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(path, f"it cannot be read ({error})", remedy) from None
    kept = [i for i, name in enumerate(ids) if name in landmarks and not math.isnan(landmarks[name].z)]
    if not kept:
        raise InputError(path, "none of its ids is in landmarks.csv with a height z", remedy)
    return FeatureLayer([ids[i] for i in kept], np.array([landmarks[ids[i]][:3] for i in kept]), descriptors[kept])


def write_features(path: Path, layer: FeatureLayer) -> None:
    with path.open("wb") as file:
        np.savez_compressed(file, version=VERSION, ids=np.array(layer.ids), descriptors=layer.descriptors)

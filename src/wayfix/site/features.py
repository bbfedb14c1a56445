"""features.npz: what the landmarks of landmarks.csv look like."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.core.errors import InputError
from wayfix.core.files.archives import reading_archive, write_archive
from wayfix.site.points import Point

LENGTH = 128
REMEDY = "Build it again with `wayfix map landmarks`."


@dataclass(frozen=True, eq=False)
class FeatureLayer:
    ids: list[str]
    points: Floats
    descriptors: Bytes
    """SIFT's, a row each."""


def read_descriptors(path: Path) -> tuple[list[str], Bytes]:
    with reading_archive(path, REMEDY) as arrays:
        ids = list(map(str, arrays["ids"]))
        descriptors = arrays["descriptors"]
        if descriptors.shape != (len(ids), LENGTH) or descriptors.dtype != np.uint8:
            raise ValueError("its descriptors are not SIFT's")
    return ids, descriptors


def read_features(path: Path, landmarks: Mapping[str, Point]) -> FeatureLayer:
    """A landmark that was deleted from the table is left out."""
    ids, descriptors = read_descriptors(path)
    kept = [i for i, name in enumerate(ids) if name in landmarks and not math.isnan(landmarks[name].z)]
    if not kept:
        raise InputError(path, "none of its ids is in landmarks.csv with a height z", REMEDY)
    return FeatureLayer([ids[i] for i in kept], np.array([landmarks[ids[i]][:3] for i in kept]), descriptors[kept])


def write_features(path: Path, layer: FeatureLayer) -> None:
    write_archive(path, ids=np.array(layer.ids), descriptors=layer.descriptors)

"""keyframes.npz: the camera's map. Points are for tracking, and key frames for finding the robot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Bools, Bytes, Floats, Ints
from wayfix.core.files.archives import reading_archive, shaped, write_archive
from wayfix.site.places import LENGTH, PlaceLayer, places_from, places_to_arrays

PATCH_SIDE = 12  # pixels
REMEDY = "Build it again with `wayfix map site`."


@dataclass(frozen=True, eq=False)
class MapPoints:
    """Small textured pieces of surface. Each array has a row for each point, and all are in the map frame."""

    positions: Floats
    covariances: Floats
    """Of each position, given the poses of the key frames that saw it."""
    patches: Bytes
    """What it looks like: a square of PATCH_SIDE grey pixels."""
    axes: Floats
    """(n, 2, 3): the steps along the surface for one pixel of the patch, to the right and down."""
    rays: Floats
    """From the camera that took the patch to the point."""
    key_frames: Ints
    """The number of that camera's key frame."""
    is_distinctive: Bools
    """Whether few other patches of the site look like it. A tile's corner helps to track, but proves no place."""

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, chosen: Ints | Bools) -> "MapPoints":
        """Return a copy of some of the points."""
        return MapPoints(**{name: array[chosen] for name, array in vars(self).items()})

    @classmethod
    def joined(cls, parts: Sequence["MapPoints"]) -> "MapPoints":
        return cls(**{each.name: np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)})

    @classmethod
    def none(cls) -> "MapPoints":
        return cls(
            positions=np.empty((0, 3)),
            covariances=np.empty((0, 3, 3)),
            patches=np.empty((0, PATCH_SIDE, PATCH_SIDE), np.uint8),
            axes=np.empty((0, 2, 3)),
            rays=np.empty((0, 3)),
            key_frames=np.empty(0, np.int32),
            is_distinctive=np.empty(0, bool),
        )


@dataclass(frozen=True, eq=False)
class KeyFrameLayer:
    points: MapPoints
    index: PlaceLayer
    """Each key frame's planar pose, and the visual words of its SIFT features."""
    feature_positions: Floats
    """On the map, for each feature of the index."""
    descriptors: Bytes
    """Likewise."""
    lens: Floats
    """fx, fy, cx, cy and the baseline that the mapping camera stated, at the size at which it was used."""
    calibration: Floats
    """How far it was found to be off them: in focal length, in the scale of inverse depth, and in its offset."""


def read_key_frames(path: Path) -> KeyFrameLayer:
    with reading_archive(path, REMEDY) as arrays:
        index = places_from(arrays)
        points = _points_from(arrays)
        feature_positions = shaped(arrays, "feature_positions", np.float64, len(index.words), 3)
        descriptors = shaped(arrays, "feature_descriptors", np.uint8, len(index.words), LENGTH)
        lens = shaped(arrays, "lens", np.float64, 5)
        calibration = shaped(arrays, "calibration", np.float64, 3)
        if np.abs(calibration[:2]).max() >= 1:
            raise ValueError("its calibration is impossible")
        if np.any(np.diff(index.pictures) < 0):
            raise ValueError("its features are not in the order of the key frames")
        if points.key_frames.min() < 0 or points.key_frames.max() >= len(index.poses):
            raise ValueError("a point has no key frame")
    return KeyFrameLayer(points, index, feature_positions, descriptors, lens, calibration)


def write_key_frames(path: Path, layer: KeyFrameLayer) -> None:
    points = layer.points
    write_archive(
        path,
        **places_to_arrays(layer.index),
        feature_positions=layer.feature_positions.astype(np.float32),
        feature_descriptors=layer.descriptors,
        lens=layer.lens,
        calibration=layer.calibration,
        point_positions=points.positions.astype(np.float32),
        point_covariances=points.covariances.astype(np.float32),
        point_axes=points.axes.astype(np.float32),
        point_rays=points.rays.astype(np.float32),
        point_key_frames=points.key_frames,
        point_is_distinctive=points.is_distinctive,
        patches=points.patches,
    )


def _points_from(arrays: Mapping[str, np.ndarray]) -> MapPoints:
    patches = shaped(arrays, "patches", np.uint8, -1, PATCH_SIDE, PATCH_SIDE)
    count = len(patches)
    points = MapPoints(
        positions=shaped(arrays, "point_positions", np.float64, count, 3),
        covariances=shaped(arrays, "point_covariances", np.float64, count, 3, 3),
        patches=patches,
        axes=shaped(arrays, "point_axes", np.float64, count, 2, 3),
        rays=shaped(arrays, "point_rays", np.float64, count, 3),
        key_frames=shaped(arrays, "point_key_frames", np.int32, count),
        is_distinctive=shaped(arrays, "point_is_distinctive", np.bool_, count),
    )
    if not count:
        raise ValueError("it has no points")
    if not np.linalg.norm(points.rays, axis=1).min() > 0 or np.linalg.eigvalsh(points.covariances).min() < -1e-6:
        raise ValueError("a point has no viewing direction, or a negative variance")
    return points

"""The camera's map, indexed so that neither tracking nor searching slows as the site grows."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np

from wayfix.core.arrays import Floats, Ints
from wayfix.sensors.cameras.sift import rooted
from wayfix.sensors.keyframes.support import spots_of
from wayfix.sensors.landmarks.features import Features, place
from wayfix.sensors.places.recognition import Recogniser
from wayfix.site.keyframes import KeyFrameLayer, MapPoints

SIGHT_PERCENTILE = 95  # of the distances from which points were mapped. Points are looked for as far as that.
TILES_IN_SIGHT = 2  # The floor plan is cut into squares, of which so many span that distance.
CANDIDATES = 6  # key frames that are matched in one search
MIN_INLIERS = 5  # So few suggest a pose, since the patches then check it.


class PointIndex:
    """Finds the points near a camera."""

    def __init__(self, points: MapPoints) -> None:
        self.points = points
        self.spots = spots_of(points)
        sight = np.percentile(np.linalg.norm(points.rays, axis=1), SIGHT_PERCENTILE)
        self._tile_side = float(sight) / TILES_IN_SIGHT
        members = defaultdict(list)
        for number, (column, row) in enumerate((points.positions[:, :2] // self._tile_side).astype(int).tolist()):
            members[column, row].append(number)
        self._tiles = {tile: np.array(numbers) for tile, numbers in members.items()}

    def near(self, camera_pose: Floats) -> Ints:
        """Return the numbers of the points about the middle of a camera's view."""
        middle = camera_pose[:2, 3] / self._tile_side + camera_pose[:2, 2] * TILES_IN_SIGHT / 2
        column, row = (middle // 1).astype(int).tolist()
        reach = range(-TILES_IN_SIGHT, TILES_IN_SIGHT + 1)
        tiles = [(column + right, row + up) for right, up in product(reach, reach)]
        return np.concatenate([np.empty(0, int), *(self._tiles[tile] for tile in tiles if tile in self._tiles)])


class Atlas(PointIndex):
    """Also finds where a picture may have been taken."""

    def __init__(self, layer: KeyFrameLayer) -> None:
        super().__init__(layer.points)
        self.layer = layer
        self._first_features = np.searchsorted(layer.index.pictures, np.arange(len(layer.index.poses) + 1))

    @cached_property
    def recogniser(self) -> Recogniser:
        return Recogniser(self.layer.index)

    def search(self, features: Features, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield camera poses that explain a picture's features, by the key frames that look most like it."""
        similarities = self.recogniser.similarities(features.descriptors)
        for key_frame in np.argsort(-similarities)[:CANDIDATES]:
            own = slice(self._first_features[key_frame], self._first_features[key_frame + 1])
            roots = rooted(self.layer.descriptors[own])
            placing = place(features, self.layer.feature_positions[own], roots, rng, MIN_INLIERS)
            if placing:
                yield placing.camera

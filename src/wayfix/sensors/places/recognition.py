"""Which mapped pictures a new one is like, and what that says of the pose."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bytes, Floats
from wayfix.core.evidence import Evidence
from wayfix.sensors.places.index import InvertedIndex
from wayfix.sensors.places.words import learn_vocabulary, to_words
from wayfix.site.places import PlaceLayer

CHOICES, CANDIDATES, MOST_PLACES = 3, 12, 4
PROMINENCE = 4.0  # times the similarity of most pictures, from which one is a candidate
LEAST_SIMILARITY = 0.04
NEAR = 8.0  # m: alike pictures that are farther apart show two places
LEAST_SPREAD = 0.25, 0.1  # m, rad


class Recogniser:
    def __init__(self, layer: PlaceLayer) -> None:
        self.layer, words = layer, layer.vocabulary.leaves[..., 0].size
        self._index = InvertedIndex(layer.pictures, layer.words, layer.signatures, len(layer.poses), words)

    def similarities(self, descriptors: Bytes) -> Floats:
        if not len(descriptors):
            return np.zeros(len(self.layer.poses))
        return self._index.similarities(*to_words(descriptors, self.layer.vocabulary, CHOICES))

    def warm_up(self) -> None:
        self.similarities(np.ones((2, 128), np.uint8))

    def evidence(self, descriptors: Bytes) -> Evidence:
        """Of the camera's pose: a Gaussian for each place that looks like this, and flat where none does."""
        layer, options, weights = self.layer, [], []
        for similarity, pose in _places(self.similarities(descriptors), layer.poses):
            metres, radians = (np.interp(similarity, layer.spreads[:, 0], column) for column in layer.spreads.T[1:])
            options.append(Evidence.gaussian(pose, np.diag(np.array([metres, metres, radians]) ** -2)))
            weights.append(similarity**3)
        return Evidence.either(options, weights)


def map_places(descriptors: Sequence[Bytes], poses: Floats, rng: np.random.Generator) -> PlaceLayer:
    """From each picture's descriptors and its camera's pose."""
    together = np.concatenate(descriptors)
    vocabulary = learn_vocabulary(together, rng)
    parts = [to_words(together[start : start + 50_000], vocabulary) for start in range(0, len(together), 50_000)]
    words, signatures = (np.concatenate(column)[:, 0] for column in zip(*parts, strict=True))
    pictures = np.repeat(np.arange(len(poses), dtype=np.int32), list(map(len, descriptors)))
    layer = PlaceLayer(vocabulary, poses, pictures, words, signatures, np.empty((0, 3)))
    return replace(layer, spreads=_calibrate(Recogniser(layer), descriptors, rng))


def _places(similarities: Floats, poses: Floats) -> list[tuple[float, Floats]]:
    """The candidates, with those that lie together merged into their mean. The likest comes first."""
    least = max(LEAST_SIMILARITY, PROMINENCE * np.median(similarities), 0.5 * similarities.max())
    left = np.argsort(-similarities)[: min(np.count_nonzero(similarities >= least), CANDIDATES)]
    places: list[tuple[float, Floats]] = []
    while len(left) and len(places) < MOST_PLACES:
        offsets = se2.difference(poses[left], poses[left[0]])
        together = (np.hypot(offsets[:, 0], offsets[:, 1]) < NEAR / 2) & (np.abs(offsets[:, 2]) < 1.0)
        mean = np.average(offsets[together], axis=0, weights=similarities[left[together]] ** 3)
        places.append((float(similarities[left[0]]), poses[left[0]] + mean))
        left = left[~together]
    return places


def _calibrate(recogniser: Recogniser, descriptors: Sequence[Bytes], rng: np.random.Generator) -> Floats:
    """Look mapped pictures up with their closest neighbours hidden, and see how far off the answers are."""
    poses, trials = recogniser.layer.poses, []
    for picture in rng.permutation(len(poses))[:300]:
        similarities = recogniser.similarities(descriptors[picture])
        apart = np.hypot(*(poses[:, :2] - poses[picture, :2]).T)
        for hidden in (0.0, 0.7, 1.5):
            for similarity, pose in _places(similarities * (apart > hidden), poses)[:1]:
                dx, dy, turn = se2.difference(pose, poses[picture])
                if math.hypot(dx, dy) < NEAR:
                    trials.append((similarity, dx**2 + dy**2, turn**2))
    if len(trials) < 10:
        return np.array([[0.0, NEAR / 4, 0.5]])
    groups = np.array_split(np.array(sorted(trials)), min(len(trials) // 10, 6))
    table = np.array([group.mean(axis=0) for group in groups])
    table[:, 1:] = np.maximum.accumulate(np.maximum(np.sqrt(table[::-1, 1:]), LEAST_SPREAD))[::-1]
    return table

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

WORDS_A_FEATURE = 3  # that a query tries, as a feature may lie on the border between words
CHUNK = 50_000  # descriptors that are turned into words at once, which bounds the memory

# A mapped picture is a candidate if its similarity reaches all of these.
MIN_SIMILARITY = 0.04  # which unrelated pictures seldom reach
PROMINENCE = 4.0  # times the median similarity
MIN_SHARE_OF_BEST = 0.5
MAX_CANDIDATES = 12  # about as many as show one place

MAX_PLACES = 4  # Each becomes a hypothesis of the filter.
PLACE_SIZE = 8.0  # m. Similar pictures that are farther apart show two places.
MAX_PLACE_TURN = 1.0  # rad, about a field of view. Pictures that are turned by more share little.
WEIGHT_POWER = 3  # A candidate weighs this power of its similarity, so that the best ones decide.

# How far off a recognised place is, is measured on the map's own pictures.
CALIBRATION_PICTURES = 300
HIDDEN_RADII = (0.0, 0.7, 1.5)  # m, as a later drive passes beside the mapped one
MIN_GROUP_TRIALS = 10  # for one row of the table
MAX_GROUPS = 6
MIN_SIGMAS = (0.25, 0.1)  # m and rad. A picture tells no more without its geometry.
UNCALIBRATED_SIGMAS = (PLACE_SIZE / 4, 0.5)  # m and rad, for a map with too few pictures


class Recogniser:
    def __init__(self, layer: PlaceLayer) -> None:
        self.layer = layer
        word_count = layer.vocabulary.leaves[..., 0].size
        self._index = InvertedIndex(layer.pictures, layer.words, layer.signatures, len(layer.poses), word_count)

    def similarities(self, descriptors: Bytes) -> Floats:
        """Return a picture's similarity with each mapped one, from 0 to about 1."""
        if not len(descriptors):
            return np.zeros(len(self.layer.poses))
        return self._index.similarities(*to_words(descriptors, self.layer.vocabulary, WORDS_A_FEATURE))

    def warm_up(self) -> None:
        self.similarities(np.ones((2, 128), np.uint8))

    def evidence(self, descriptors: Bytes) -> Evidence:
        """Return evidence of the camera's pose: a Gaussian for each place that looks like this, or flat for none."""
        table = self.layer.spreads
        options = []
        weights = []
        for similarity, pose in _places(self.similarities(descriptors), self.layer.poses):
            metres = np.interp(similarity, table[:, 0], table[:, 1])
            radians = np.interp(similarity, table[:, 0], table[:, 2])
            options.append(Evidence.gaussian(pose, np.diag(np.array([metres, metres, radians]) ** -2)))
            weights.append(similarity**WEIGHT_POWER)
        return Evidence.either(options, weights)


def map_places(descriptors: Sequence[Bytes], poses: Floats, rng: np.random.Generator) -> PlaceLayer:
    """Build the layer from each picture's descriptors and its camera's pose."""
    together = np.concatenate(descriptors)
    vocabulary = learn_vocabulary(together, rng)
    parts = [to_words(together[start : start + CHUNK], vocabulary) for start in range(0, len(together), CHUNK)]
    words, signatures = (np.concatenate(column)[:, 0] for column in zip(*parts, strict=True))
    pictures = np.repeat(np.arange(len(poses), dtype=np.int32), list(map(len, descriptors)))
    layer = PlaceLayer(vocabulary, poses, pictures, words, signatures, np.empty((0, 3)))
    return replace(layer, spreads=_calibrate(Recogniser(layer), descriptors, rng))


def _places(similarities: Floats, poses: Floats) -> list[tuple[float, Floats]]:
    """Return each place's similarity and pose, the best first. Candidates that lie together are one place."""
    least = max(MIN_SIMILARITY, PROMINENCE * np.median(similarities), MIN_SHARE_OF_BEST * similarities.max())
    candidates = np.argsort(-similarities)[: min(np.count_nonzero(similarities >= least), MAX_CANDIDATES)]
    places: list[tuple[float, Floats]] = []
    while len(candidates) and len(places) < MAX_PLACES:
        best = candidates[0]
        offsets = se2.difference(poses[candidates], poses[best])
        is_near = (np.hypot(offsets[:, 0], offsets[:, 1]) < PLACE_SIZE / 2) & (np.abs(offsets[:, 2]) < MAX_PLACE_TURN)
        mean = np.average(offsets[is_near], axis=0, weights=similarities[candidates[is_near]] ** WEIGHT_POWER)
        places.append((float(similarities[best]), poses[best] + mean))
        candidates = candidates[~is_near]
    return places


def _calibrate(recogniser: Recogniser, descriptors: Sequence[Bytes], rng: np.random.Generator) -> Floats:
    """Return rows of a similarity and the errors in metres and radians that go with it.

    Mapped pictures are looked up with their closest neighbours hidden.
    """
    poses = recogniser.layer.poses
    trials = []
    for picture in rng.permutation(len(poses))[:CALIBRATION_PICTURES]:
        similarities = recogniser.similarities(descriptors[picture])
        distances = np.hypot(*(poses[:, :2] - poses[picture, :2]).T)
        for radius in HIDDEN_RADII:
            for similarity, pose in _places(similarities * (distances > radius), poses)[:1]:
                dx, dy, turn = se2.difference(pose, poses[picture])
                if math.hypot(dx, dy) < PLACE_SIZE:
                    trials.append((similarity, dx**2 + dy**2, turn**2))
    if len(trials) < MIN_GROUP_TRIALS:
        return np.array([[0.0, *UNCALIBRATED_SIGMAS]])

    groups = np.array_split(np.array(sorted(trials)), min(len(trials) // MIN_GROUP_TRIALS, MAX_GROUPS))
    table = np.array([group.mean(axis=0) for group in groups])
    sigmas = np.maximum(np.sqrt(table[:, 1:]), MIN_SIGMAS)
    table[:, 1:] = np.maximum.accumulate(sigmas[::-1])[::-1]  # Less similar is never more precise.
    return table

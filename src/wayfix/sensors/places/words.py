"""From a picture to visual words: a tree of two levels, and a signature that tells features of one word apart."""

import math

import numpy as np

from wayfix.core.arrays import Bytes, Floats, Ints
from wayfix.sensors.cameras.sift import rooted
from wayfix.site.places import BITS, LENGTH, Vocabulary

FEATURES_A_WORD = 40  # of the map, on average. Words may be coarse, as the signatures refine them.
MAX_BRANCHES = 128  # at each level, and so about 16,000 words

# These bound the time of learning.
MAX_SAMPLE = 300_000  # descriptors
SAMPLE_A_BRANCH = 300  # descriptors, for the first level
K_MEANS_STEPS = 8


def learn_vocabulary(descriptors: Bytes, rng: np.random.Generator) -> Vocabulary:
    """Cluster the descriptors into branches, and each branch into as many leaves, which are the words."""
    size = min(max(round(math.sqrt(len(descriptors) / FEATURES_A_WORD)), 2), MAX_BRANCHES)
    sample = rooted(descriptors[rng.permutation(len(descriptors))[:MAX_SAMPLE]])
    branches = _k_means(sample[: SAMPLE_A_BRANCH * size], size, rng)
    branch = _nearest(sample, branches)
    leaves = [_k_means(np.vstack([sample[branch == k], branches[k]]), size, rng) for k in range(size)]
    planes = np.linalg.qr(rng.standard_normal((LENGTH, BITS)))[0]
    # Rounded as the file will hold them, so that a word is the same before and after.
    return Vocabulary(*(np.asarray(part, np.float16).astype(np.float32) for part in (branches, leaves, planes)))


def to_words(descriptors: Bytes, vocabulary: Vocabulary, choices: int = 1) -> tuple[Ints, Ints]:
    """Return the words and the signatures, each as (features, choices), from so many of the nearest branches.

    A signature has a bit for each plane through the word's centre: the side that the descriptor lies on.
    """
    roots = rooted(descriptors)
    leaves = vocabulary.leaves
    branches = np.argsort(_distances(roots, vocabulary.branches), axis=1)[:, :choices]
    words = np.empty(branches.shape, np.int32)
    for branch in np.unique(branches):
        rows, columns = np.nonzero(branches == branch)
        words[rows, columns] = branch * leaves.shape[1] + _nearest(roots[rows], leaves[branch])
    residuals = roots[:, None] - leaves.reshape(-1, LENGTH)[words]
    sides = residuals.reshape(-1, LENGTH) @ vocabulary.planes > 0
    return words, np.packbits(sides, axis=1).view("<u8").reshape(words.shape)


def _distances(points: Floats, centres: Floats) -> Floats:
    """Return the squared distances, less each point's own squared length, which does not change their order."""
    return np.asarray(np.sum(centres**2, axis=1) - 2 * points @ centres.T)


def _nearest(points: Floats, centres: Floats) -> Ints:
    return np.asarray(_distances(points, centres).argmin(axis=1))


def _k_means(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    centres = points[rng.choice(len(points), count, replace=len(points) < count)]
    for _ in range(K_MEANS_STEPS):
        members = (_nearest(points, centres) == np.arange(count)[:, None]).astype(np.float32)
        # The old centre counts too, so that a word of one feature does not sit on it and give it no signature.
        sums = members @ points + 0.5 * centres + 0.5 * points.mean(axis=0)
        centres = sums / (members.sum(axis=1)[:, None] + 1)
    return centres

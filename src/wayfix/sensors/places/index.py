"""The inverted index: for each word, the mapped features that have it."""

import math

import numpy as np

from wayfix.core.arrays import Floats, Ints, kernel

ALIKE = 20  # bits up to which two signatures match. Unrelated ones differ in 32, give or take 4.
FADING = 14.0  # bits over which a match's weight falls to 1 / e

# A picture with few features could match any by chance, so its norm is raised to a share of the usual one.
MIN_QUERY_SHARE = 0.3  # of the mean squared norm
MIN_MAPPED_SHARE = 0.5  # of the mean norm


class InvertedIndex:
    """Each word is weighted by its rarity among the pictures: the inverse document frequency."""

    def __init__(self, pictures: Ints, words: Ints, signatures: Ints, picture_count: int, word_count: int) -> None:
        order = np.lexsort((pictures, words))
        self._pictures = pictures[order]
        self._signatures = signatures[order]
        sorted_words = words[order]
        self._starts = np.searchsorted(sorted_words, np.arange(word_count + 1))

        is_first_in_picture = np.diff(sorted_words.astype(np.int64) * picture_count + self._pictures, prepend=-1) != 0
        pictures_with_word = np.bincount(sorted_words[is_first_in_picture], minlength=word_count)
        self._rarity = np.log((picture_count + 1) / np.maximum(pictures_with_word, 1))
        self._norms = np.sqrt(np.bincount(pictures, self._rarity[words], picture_count) + 1e-9)

    def similarities(self, words: Ints, signatures: Ints) -> Floats:
        """Return the similarity with each mapped picture: about 1 for the same one, and about 0 for another place."""
        scores = _score(
            words, signatures, self._starts, self._pictures, self._signatures, self._rarity, len(self._norms)
        )
        norm = math.sqrt(max(self._rarity[words[:, 0]].sum(), MIN_QUERY_SHARE * float(np.mean(self._norms**2))))
        return np.asarray(scores / (norm * np.maximum(self._norms, MIN_MAPPED_SHARE * self._norms.mean())))


@kernel
def _score(
    words: Ints, signatures: Ints, starts: Ints, pictures: Ints, mapped: Ints, rarity: Floats, count: int
) -> Floats:
    """Return each picture's sum of matches. A feature counts once, by its best match: a tiled floor is one thing."""
    scores = np.zeros(count)
    last_feature = np.full(count, -1)  # that has matched each picture
    best = np.zeros(count)  # of that feature's matches there
    for feature in range(len(words)):
        for choice in range(words.shape[1]):
            word = words[feature, choice]
            for entry in range(starts[word], starts[word + 1]):
                distance = _bits(signatures[feature, choice] ^ mapped[entry])
                if distance <= ALIKE:
                    picture = pictures[entry]
                    weight = rarity[word] * math.exp(-((distance / FADING) ** 2))
                    if last_feature[picture] != feature:
                        last_feature[picture] = feature
                        best[picture] = 0.0
                    if weight > best[picture]:
                        scores[picture] = scores[picture] + weight - best[picture]
                        best[picture] = weight
    return scores


@kernel
def _bits(value: np.uint64) -> int:
    """Count the bits that are set."""
    value = value - ((value >> np.uint64(1)) & np.uint64(0x5555555555555555))
    value = (value & np.uint64(0x3333333333333333)) + ((value >> np.uint64(2)) & np.uint64(0x3333333333333333))
    value = (value + (value >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int((value * np.uint64(0x0101010101010101)) >> np.uint64(56))

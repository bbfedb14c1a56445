"""The inverted index: for each word, the mapped features that have it."""

import math

import numpy as np

from wayfix.core.arrays import Floats, Ints, kernel

ALIKE, FADING = 20, 14.0  # bits: up to which two signatures match, and over which a match's weight fades


class InvertedIndex:
    def __init__(self, pictures: Ints, words: Ints, signatures: Ints, picture_count: int, word_count: int) -> None:
        order = np.lexsort((pictures, words))
        self._pictures, self._signatures = pictures[order], signatures[order]
        self._starts = np.searchsorted(words[order], np.arange(word_count + 1))
        first = np.diff(words[order].astype(np.int64) * picture_count + self._pictures, prepend=-1) != 0
        self._rarity = np.log(
            (picture_count + 1) / np.maximum(np.bincount(words[order][first], minlength=word_count), 1)
        )
        self._norms = np.sqrt(np.bincount(pictures, self._rarity[words], picture_count) + 1e-9)

    def similarities(self, words: Ints, signatures: Ints) -> Floats:
        """With each mapped picture: about 1 for the same one, and about 0 for another place."""
        lists = self._starts, self._pictures, self._signatures
        scores = _score(words, signatures, *lists, self._rarity, len(self._norms))
        # A picture with few features could match any by chance.
        norm = math.sqrt(max(self._rarity[words[:, 0]].sum(), 0.3 * float(np.mean(self._norms**2))))
        return np.asarray(scores / (norm * np.maximum(self._norms, 0.5 * self._norms.mean())))


@kernel
def _score(
    words: Ints, signatures: Ints, starts: Ints, pictures: Ints, mapped: Ints, rarity: Floats, count: int
) -> Floats:
    """A feature counts once for a picture, by its best match there: a tiled floor is one thing."""
    scores, best, last = np.zeros(count), np.zeros(count), np.full(count, -1)
    for feature in range(len(words)):
        for choice in range(words.shape[1]):
            word = words[feature, choice]
            for entry in range(starts[word], starts[word + 1]):
                distance = _bits(signatures[feature, choice] ^ mapped[entry])
                if distance <= ALIKE:
                    picture, weight = pictures[entry], rarity[word] * math.exp(-((distance / FADING) ** 2))
                    if last[picture] != feature:
                        best[picture], last[picture] = 0.0, feature
                    if weight > best[picture]:
                        scores[picture], best[picture] = scores[picture] + weight - best[picture], weight
    return scores


@kernel
def _bits(value: np.uint64) -> int:
    value = value - ((value >> np.uint64(1)) & np.uint64(0x5555555555555555))
    value = (value & np.uint64(0x3333333333333333)) + ((value >> np.uint64(2)) & np.uint64(0x3333333333333333))
    value = (value + (value >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int((value * np.uint64(0x0101010101010101)) >> np.uint64(56))

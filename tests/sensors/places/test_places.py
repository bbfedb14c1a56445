import numpy as np
import pytest

from benchmarks.support.real_sets import descriptors_of, hallway
from support import real_data
from support.command import wayfix
from wayfix.sensors.places.index import ALIKE, FADING, InvertedIndex
from wayfix.sensors.places.recognition import Recogniser, map_places
from wayfix.site.layers import Site


def test_real_revisits_are_found_and_another_room_is_not():
    recogniser, right = hallway(real_data("places/hallway"))
    assert right.mean() >= 0.9
    assert np.mean([bool(recogniser.evidence(d)) for d in descriptors_of(real_data("rgbd/cabinet"), 3)]) <= 0.1
    assert not recogniser.evidence(np.empty((0, 128), np.uint8))


def test_places_that_look_alike_give_a_mixture():
    rng = np.random.default_rng(0)
    pictures = list(rng.integers(0, 255, (30, 100, 128), np.uint8))
    pictures[25] = pictures[3]
    evidence = Recogniser(map_places(pictures, np.arange(30)[:, None] * [1.0, 0, 0], rng)).evidence(pictures[3])
    assert sorted(evidence.components[:, 1]) == pytest.approx([3, 25])


def test_the_index_against_a_plain_search():
    rng = np.random.default_rng(0)
    pictures, words, signatures = (
        rng.integers(5, size=300),
        rng.integers(40, size=300),
        rng.integers(2**42, size=300, dtype=np.uint64),
    )
    index, asked = InvertedIndex(pictures, words, signatures, 5, 40), np.flatnonzero(pictures == 2)
    bits = np.bitwise_count(signatures[asked, None] ^ signatures).astype(int)
    weights = (words[asked, None] == words) * (bits <= ALIKE) * index._rarity[words] * np.exp(-((bits / FADING) ** 2))
    scores = np.array([weights[:, pictures == k].max(axis=1).sum() for k in range(5)])
    expected = scores / index._norms / index._norms[2]
    assert index.similarities(words[asked, None], signatures[asked, None]) == pytest.approx(expected)


def test_the_command_on_a_folder_of_pictures(tmp_path):
    (poses := tmp_path / "poses.tum").write_text("".join(f"{k} {k / 2} 0 0 0 0 0 1\n" for k in range(1, 21)))
    arguments = "map", "places", real_data("places/hallway/images"), "--out", tmp_path
    assert "--poses" in wayfix(*arguments, code=2).stderr
    wayfix(*arguments, "--poses", poses)
    assert Site(tmp_path).places.poses[:, 0].tolist() == [k / 2 for k in range(1, 21)]
    assert "--force" in wayfix(*arguments, "--poses", poses, code=2).stderr

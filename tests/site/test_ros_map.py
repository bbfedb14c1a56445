import math

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import real_data
from wayfix.core.errors import InputError
from wayfix.site.grid import DOUBTFUL, FREE, OCCUPIED, UNKNOWN
from wayfix.site.ros_map import read_ros_map
from wayfix.tools.describe import describe

KEYS = {"image": "m", "resolution": 0.1, "origin": "[0, 0, 0]", "occupied_thresh": 0.65, "free_thresh": 0.196}
GREYS = np.array([[0, 205, 254]], np.uint8)


def png(image):
    return cv2.imencode(".png", image)[1].tobytes()


def load(folder, data, **keys):
    (folder / "m").write_bytes(data)
    (folder / "map.yaml").write_text("".join(f"{k}: {v}\n" for k, v in (KEYS | keys).items() if v is not None))
    return read_ros_map(folder / "map.yaml")


@pytest.mark.parametrize(
    "data",
    [
        b"P2\n# a comment\n3 1\n255\n0 205 254",
        b"P2 3 1 100 0 80 100",
        b"P5\n# a comment\n3 1\n255\n" + GREYS.tobytes(),
        b"P5 3 1 15 \x00\x0c\x0f",
        b"P6 3 1 255 " + GREYS.repeat(3).tobytes(),
        png(GREYS),
        png(GREYS.astype(np.uint16) * 257),
        png(np.dstack([GREYS] * 3)),
        png(np.array([[[0, 0, 0, 255], [0, 0, 0, 254], [254, 254, 254, 255]]], np.uint8)),
    ],
    ids=range(9),
)
def test_image_forms(tmp_path, data):
    assert load(tmp_path, data).cells.tolist() == [[OCCUPIED, UNKNOWN, FREE]]


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ({"negate": "true"}, [FREE, UNKNOWN, OCCUPIED, OCCUPIED]),
        ({"mode": "RAW"}, [FREE, OCCUPIED, UNKNOWN, UNKNOWN]),
        ({"mode": "Scale", "occupied_thresh": 1.0, "free_thresh": 0.0}, [OCCUPIED, UNKNOWN, UNKNOWN, FREE]),
        ({"resolution": '"0.05"', "free_thresh": "5e-2"}, [OCCUPIED, UNKNOWN, UNKNOWN, FREE]),
    ],
)
def test_modes(tmp_path, keys, cells):
    assert load(tmp_path, png(np.array([[0, 100, 205, 255]], np.uint8)), **keys).cells.tolist() == [cells]


def test_the_origin_is_the_lower_left_corner_and_its_yaw_counts(tmp_path):
    grid = load(tmp_path, png(np.array([[254], [0]], np.uint8)), origin=f"[2, 1, {math.pi / 2}]")
    assert grid.cells[0, 0] == OCCUPIED
    assert_allclose(grid.to_map(np.array([[0.5, 0.5]])), [[1.95, 1.05]])


def test_unknown_grey_made_free_is_followed_with_a_warning(tmp_path, caplog):
    assert load(tmp_path, png(GREYS), free_thresh=0.25).cells[0, 1] == DOUBTFUL
    assert "0.196" in caplog.text
    assert describe(tmp_path / "map.yaml")["cells"] == {"free": 2, "occupied": 1, "unknown": 0}


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (png(GREYS), {"origin": "[0, 0, -nan]"}, "line 3, origin"),
        (png(GREYS), {"resolution": 0}, "line 2, resolution"),
        (png(GREYS), {"free_thresh": None}, "free_thresh: it is missing"),
        (png(GREYS), {"image": "gone.pgm"}, "no image at .*gone.pgm"),
        (b"P5 30 30 255 abc", {}, "cut short"),
        (b"P5 90000 90000 255 abc", {}, "90000 x 90000"),
    ],
    ids=range(6),
)
def test_mistakes_are_named(tmp_path, data, keys, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, data, **keys)


def test_every_real_map_loads():
    facts = {path.parent.name: describe(path) for path in real_data("maps").glob("*/*.yaml")}
    assert len(facts) == 11
    for map_ in facts.values():
        assert sum(map_["cells"].values()) == map_["width"] * map_["height"]
        assert map_["cells"]["occupied"] > 0

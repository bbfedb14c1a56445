import tempfile

import numpy as np
import pytest

from wayfix.core import cache, se2
from wayfix.sensors.laser import distance_field
from wayfix.sensors.laser.distance_field import Walls
from wayfix.site import ros_map
from wayfix.site.grid import FREE, OCCUPIED, Grid
from wayfix.site.ros_map import read_ros_map, write_ros_map


@pytest.fixture
def kept(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "LARGE", 1000)
    return lambda: sorted((tmp_path / "cache" / "wayfix" / "maps").iterdir())


def saved(folder, wall=20):
    cells = np.full((50, 60), FREE, np.uint8)
    cells[wall] = OCCUPIED
    write_ros_map(folder / "map.yaml", Grid(cells, 0.05, se2.pose()))
    return folder / "map.yaml"


def distances(path):
    return Walls(read_ros_map(path)).distance.copy()


def test_a_large_map_is_prepared_once(tmp_path, kept, monkeypatch):
    first = distances(path := saved(tmp_path))
    monkeypatch.delattr(distance_field, "_free_and_distance")
    monkeypatch.delattr(ros_map, "_cells")
    Walls(read_ros_map(path)).distance[:] = 7  # which must not reach the file
    assert np.array_equal(distances(path), first)


def test_a_changed_image_or_setting_is_prepared_anew_and_old_ones_go(tmp_path, kept, monkeypatch):
    monkeypatch.setattr(cache, "KEPT", 8)
    for wall in range(6):
        path = saved(tmp_path, wall)
        assert distances(path)[26:-26, 50].argmin() == wall
    path.write_text(path.read_text().replace("negate: 0", "negate: 1"))
    assert read_ros_map(path).cells[40, 0] == OCCUPIED
    assert len(kept()) == cache.KEPT


@pytest.mark.parametrize("length", [0, 40, 500])
def test_a_file_that_is_cut_off_is_made_again(tmp_path, kept, length):
    first = distances(path := saved(tmp_path))
    for file in kept():
        file.write_bytes(file.read_bytes()[:length])
    assert np.array_equal(distances(path), first)
    assert all(file.stat().st_size > 3000 for file in kept())


def test_without_a_cache_folder_it_uses_a_temporary_one_or_none(tmp_path, kept, monkeypatch):
    (tmp_path / "cache").touch()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    first = distances(path := saved(tmp_path))
    assert len(list(tmp_path.glob("wayfix-*/maps/*.npy"))) == 2
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "cache"))
    assert np.array_equal(distances(path), first)

"""`wayfix map grid` and `map update`, on drives through made-up floors."""

import math

import numpy as np
import pytest

from support import real_data
from support.command import wayfix
from support.mapping import CIRCLE, aligned_errors, errors, record, walls
from support.worlds import ROOM, box, line
from wayfix.simulation.floor import Floor
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN
from wayfix.site.ros_map import read_ros_map, write_ros_map


@pytest.mark.parametrize("wheels", [(1.02, 1, 1.03), (0, 0, 0)], ids=["wheels", "none"])
def test_walls_are_single_people_are_left_out_and_glass_is_kept(tmp_path, wheels):
    pane = Floor([[(6.5, 1.5), (6.5, 3.5)]])

    def walkers(i):
        return [1.5 + 2j + 0.8 * np.exp(0.1j * i), 8.3 + 2.5j + 0.6 * np.exp(-0.13j * i)]

    log = record(tmp_path / "run.clf", ROOM, CIRCLE, walkers, pane, wheels=wheels)
    wayfix("map", "grid", log, "--out", tmp_path / "site", "--start", "4,1,0")
    assert errors(tmp_path / "site", CIRCLE).max() < 0.05
    found = walls(tmp_path / "site")
    on_pane = np.abs(pane.from_nearest_wall(found)) < 0.08
    assert np.abs(ROOM.from_nearest_wall(found[~on_pane])).max() < 0.1
    assert np.count_nonzero(on_pane) > 30
    assert 'class="closure"' in (tmp_path / "site" / "report.html").read_text()


def test_identical_aisles_are_not_folded(tmp_path):
    floor = Floor([box(-3, -1, 43, 5), box(0, 0.7, 40, 1.3), box(0, 2.7, 40, 3.3)])
    truths = line((-1.5, 0, 0), (0.125, 0, 0), 345)
    for turn in (math.pi / 30, -math.pi / 30):
        for step, count in (((0, 0, turn), 15), ((0.125, 0, 0), 16), ((0, 0, turn), 15), ((0.125, 0, 0), 344)):
            truths += line(truths[-1], step, count + 1)[1:]
    log = record(tmp_path / "run.clf", floor, truths, reach=8, wheels=(1, 1, 1.03))
    wayfix("map", "grid", log, "--out", tmp_path, "--start=-1.5,0,0")
    assert errors(tmp_path, truths).max() < 0.6


def test_a_site_is_kept_unless_forced_and_whole_after_a_failure(tmp_path):
    log, site = record(tmp_path / "run.clf", ROOM, CIRCLE[:60]), tmp_path / "site"
    wayfix("map", "grid", log, "--out", site)
    before = {path.name: path.read_bytes() for path in site.iterdir()}
    assert "--force" in wayfix("map", "grid", log, "--out", site, code=2).stderr
    blind = record(tmp_path / "blind.clf", ROOM, CIRCLE[:60], reach=0)
    assert "no walls" in wayfix("map", "grid", blind, "--out", site, "--force", code=2).stderr
    assert {path.name: path.read_bytes() for path in site.iterdir()} == before


def test_update_redraws_what_moved_adds_what_was_unknown_and_keeps_the_unseen(tmp_path):
    old = Floor([box(0, 0, 10, 6), box(2, 4.5, 3.5, 6), box(1, 1, 2, 3), box(5.5, 4, 6, 4.5), box(9.3, 3, 10, 5)])
    grid = old.grid(0.05, (4, 2))
    grid.cells[:, 180:], grid.cells[:4, :4] = UNKNOWN, OCCUPIED
    (tmp_path / "old").mkdir()
    write_ros_map(tmp_path / "old" / "map.yaml", grid)
    (tmp_path / "old" / "beacons.csv").write_text("id,x,y\na,1,2\n")
    log, new = record(tmp_path / "run.clf", ROOM, CIRCLE), tmp_path / "new"
    wayfix("map", "update", log, "--map", tmp_path / "old", "--out", new, "--start", "4,1,0")
    updated, found = read_ros_map(new / "map.yaml"), walls(new)
    assert updated.state_at(np.array([2.0, 2.0])) == FREE
    assert all(np.abs(found - place).min() < 0.06 for place in (7 + 0.5j, 10 + 2j, 2j, complex(*grid.origin[:2])))
    assert (new / "beacons.csv").read_text() == "id,x,y\na,1,2\n" and (new / "difference.png").exists()


def test_a_drive_elsewhere_changes_nothing(tmp_path):
    write_ros_map(tmp_path / "map.yaml", Floor([[(0, 0), (9, 1), (3, 8), (0, 0)]]).grid(0.05, (4, 2)))
    log = record(tmp_path / "run.clf", ROOM, CIRCLE)
    done = wayfix("map", "update", log, "--map", tmp_path, "--out", tmp_path / "new", "--start", "4,1,0", code=2)
    assert "never sure" in done.stderr and not (tmp_path / "new").exists()


def test_a_real_building_in_a_crowd(tmp_path):
    folder = real_data("laser/fr079")
    wayfix("map", "grid", folder / "crowd35.clf.gz", "--out", tmp_path)
    gaps = aligned_errors(tmp_path, folder / "reference.tum")
    assert np.median(gaps) < 0.15 and np.percentile(gaps, 95) < 0.4

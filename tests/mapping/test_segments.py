"""Drives that break off: carried robots, gaps, several recordings, and stretches that are left out."""

import gzip
import signal
import subprocess

import numpy as np
import pytest

from support import real_data
from support.command import WAYFIX, wayfix
from support.mapping import CIRCLE, LAP, aligned_errors, errors, record, ring, route
from support.robot import wait_for
from support.worlds import ROOM, box, line
from wayfix.core import se2
from wayfix.core.errors import InputError
from wayfix.core.files.tum import read_tum
from wayfix.mapping import occupancy
from wayfix.mapping.returns import SOLID, Returns
from wayfix.simulation.floor import Floor

FIRST = route(*LAP[:3], (10, 13.5))
SECOND = route((20, 13.5), *LAP[3:], (12, 1.5))


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    folder = tmp_path_factory.mktemp("halves")
    return record(folder / "b.clf", ring(), FIRST, reach=8), record(
        folder / "a.clf", ring(), SECOND, first=500, reach=8
    )


def test_recordings_are_joined_in_any_order(halves, tmp_path):
    for name, order in ("one", halves), ("other", halves[::-1]):
        said = wayfix("map", "site", *order, "--out", tmp_path / name, "--start", "1.5,1.5,0").stdout
        assert said.splitlines()[-1].startswith("The map is good")
    assert errors(tmp_path / "one", FIRST + SECOND).max() < 0.2
    assert (tmp_path / "one" / "map.png").read_bytes() == (tmp_path / "other" / "map.png").read_bytes()


def test_recordings_whose_clocks_overlap_keep_their_own_stamps(halves, tmp_path):
    again = record(tmp_path / "c.clf", ring(), SECOND, first=1, reach=8)
    wayfix("map", "grid", halves[0], again, "--out", tmp_path, "--start", "1.5,1.5,0")
    assert errors(tmp_path, FIRST + SECOND).max() < 0.2
    assert read_tum(tmp_path / "trajectory.tum")[len(FIRST), 0] == pytest.approx(1)


def test_another_building_is_left_out_and_named(halves, tmp_path):
    elsewhere = record(tmp_path / "elsewhere.clf", ROOM, CIRCLE, first=900)
    said = wayfix("map", "grid", halves[0], elsewhere, "--out", tmp_path, "--start", "1.5,1.5,0").stdout
    assert errors(tmp_path, FIRST).max() < 0.2
    assert "doubtful" in said.splitlines()[-1] and "900 to 940 s" in said and "elsewhere.clf" in said


def test_a_segment_that_fits_two_places_is_not_guessed(tmp_path):
    def wing(x):
        return [box(x + 2, 0, x + 3, 0.6), box(x + 5, 3.3, x + 5.5, 4), box(x + 7, 0, x + 7.4, 1), box(x, 3, x + 1, 4)]

    floor = Floor([box(-9, 0, 49, 4), *(each for x in range(0, 40, 10) for each in wing(x))])
    whole = record(tmp_path / "whole.clf", floor, route((-8, 2), (48, 2)), reach=5)
    part = record(tmp_path / "part.clf", floor, route((11, 2), (22, 2)), reach=5, first=100)
    assert "part.clf" in wayfix("map", "grid", whole, part, "--out", tmp_path).stdout.splitlines()[-1]


@pytest.mark.parametrize(
    ("flags", "kept"),
    [
        (["--from", "10", "--to", "30"], 201),
        (["--to", "10", "--from", "30"], 201),
        (["--from", "2027-01-01T00:00:25+00:00"], 150),
    ],
)
def test_from_and_to(tmp_path, flags, kept):
    log = record(tmp_path / "run.clf", ROOM, CIRCLE, first=1798761600)
    wayfix("map", "grid", log, "--out", tmp_path, *flags)
    assert len(read_tum(tmp_path / "trajectory.tum")) == kept


@pytest.mark.parametrize(("time", "words"), [("noon", "not a time"), ("25:61", "not a time"), ("99", "lasts 40 s")])
def test_a_wrong_time(tmp_path, time, words):
    log = record(tmp_path / "run.clf", ROOM, CIRCLE)
    assert words in wayfix("map", "grid", log, "--out", tmp_path / "site", "--from", time, code=2).stderr
    assert not (tmp_path / "site").exists()


def test_a_real_robot_that_is_carried_five_times(tmp_path):
    folder = real_data("laser/fr079")
    wayfix("map", "grid", folder / "kidnap.clf.gz", "--out", tmp_path)
    assert np.percentile(aligned_errors(tmp_path, folder / "kidnap.tum"), 90) < 0.15


def test_a_long_real_loop_is_not_closed_at_a_place_that_only_looks_alike(tmp_path):
    folder = real_data("drives/killian")
    wayfix("map", "grid", folder / "run.clf.gz", "--resolution", 0.1, "--out", tmp_path)
    assert np.percentile(aligned_errors(tmp_path, folder / "reference.tum"), 95) < 2.0


def test_two_real_buildings_are_not_joined(tmp_path):
    for name in "intel", "fr079":
        with gzip.open(real_data(f"laser/{name}/crowd00.clf.gz")) as log:
            (tmp_path / f"{name}.clf").write_bytes(b"".join(log.readlines()[:1200]))
    wayfix("map", "grid", tmp_path / "intel.clf", tmp_path / "fr079.clf", "--out", tmp_path)
    assert len(read_tum(tmp_path / "trajectory.tum")) == 1200


def test_a_real_clock_that_is_set_back(tmp_path):
    folder = real_data("bags/forms")
    wayfix("map", "grid", folder / "clock-back", "--out", tmp_path)
    assert np.percentile(aligned_errors(tmp_path, folder / "clock-back.tum"), 95) < 0.15


def test_tiles_leave_no_seams(monkeypatch):
    rng = np.random.default_rng(0)
    returns = [Returns(i, np.zeros(2), rng.uniform(-4, 4, (90, 2)), np.full(90, SOLID, np.uint8)) for i in range(40)]
    poses = np.array(line((0, 0, 0), (0.2, 0, 0.1), 40))
    whole = occupancy.draw(returns, poses, 0.05, se2.pose())
    monkeypatch.setattr(occupancy, "TILE", 50)
    tiled = occupancy.draw(returns, poses, 0.05, se2.pose())
    assert np.array_equal(tiled.grid.cells, whole.grid.cells) and np.array_equal(tiled.passes, whole.passes)


def test_a_grid_that_could_not_be_read_is_refused_before_it_is_drawn():
    returns = [Returns(i, np.zeros(2), np.ones((1, 2)), np.full(1, SOLID, np.uint8)) for i in range(2)]
    with pytest.raises(InputError, match=r"1,500 x 1,500 m.*--resolution"):
        occupancy.draw(returns, np.array([[0, 0, 0], [1500.0, 1500, 0]]), 0.05, se2.pose())


def test_sigterm_leaves_no_draft(halves, tmp_path):
    wayfix("--version")
    process = subprocess.Popen([*WAYFIX, "map", "site", *halves, "--out", tmp_path / "site", "--floor", "2"])
    wait_for(lambda: list(tmp_path.rglob(".draft-*")))
    process.send_signal(signal.SIGTERM)
    assert process.wait(30) == 128 + signal.SIGTERM
    assert not list(tmp_path.iterdir())


def test_a_replay_into_a_site_overwrites_nothing(room, tmp_path):
    wayfix("map", "grid", room.log, "--out", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "this is a site" in wayfix("replay", room.log, "--map", tmp_path, "--out", tmp_path, code=2).stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before

"""A site keeps its graph, so that a further drive closes loops with the old ones. The user's marks outlive it."""

import shutil

import numpy as np
import pytest

from support.command import wayfix
from support.mapping import CIRCLE, LAP, record, ring, route, walls
from support.robot import edit
from support.worlds import ROOM, ROOM_WALLS, box
from wayfix import localize
from wayfix.core import se2
from wayfix.core.errors import InputError
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser.consistency import check_consistency
from wayfix.mapping.laser.reading import LaserReading
from wayfix.mapping.laser.slam import map_segments
from wayfix.mapping.laser.stored import to_layer
from wayfix.mapping.trajectory import Trajectory
from wayfix.mapping.verdict import verdict
from wayfix.simulation.floor import Floor
from wayfix.site.graph import write_graph
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN
from wayfix.site.layers import Site
from wayfix.site.marks import read_marks, write_marks
from wayfix.site.ros_map import write_ros_map

START = se2.pose(1.5, 1.5)


def graph_of(log):
    drive = Drive.open(log, {}, None, None, lambda _: None)
    reading = LaserReading(drive, 0.05).read()
    return drive, map_segments(reading.segments, reading.returns, START)


def test_a_further_drive_closes_the_loop_that_the_first_left_open(tmp_path):
    _, graph = graph_of(record(tmp_path / "first.clf", ring(), route(*LAP[:3], (6, 13.5)), reach=6))
    # As if the laser had drifted along the way, by no more than its edges allow.
    edges = graph.graph.edges
    for node in range(1, len(edges)):
        edges[node] = edges[node]._replace(
            step=edges[node].step + se2.pose(yaw=0.002), covariance=4 * edges[node].covariance
        )
        graph.poses[node + 1] = se2.compose(graph.poses[node], edges[node].step)
    old = tmp_path / "old"
    old.mkdir()
    write_graph(old / "graph.npz", to_layer(graph))
    write_ros_map(old / "map.yaml", graph.draw(graph.key_scans, 0.05, se2.pose()).grid)
    gap_before = np.linalg.norm(graph.poses[-1, :2] - graph.poses[1, :2]) - np.hypot(4.5, 12)

    further = record(tmp_path / "further.clf", ring(), route((20, 13.5), *LAP[3:], (16, 1.5)), reach=6)
    said = wayfix("map", "update", further, "--map", old, "--out", tmp_path / "new").stdout
    new = Site(tmp_path / "new").graph
    gap = np.linalg.norm(new.poses[len(graph.frames) - 1, :2] - new.poses[0, :2]) - np.hypot(4.5, 12)
    assert abs(gap_before) > 0.4 and abs(gap) < 0.1
    assert "puts the old ones right" in said and said.splitlines()[-1].startswith("The map is good")
    assert set(new.scan_drives) == {0, 1}


def test_passes_that_disagree_make_the_map_doubtful_there(tmp_path):
    drive, graph = graph_of(record(tmp_path / "run.clf", ring(), route(*LAP, (20, 1.5)), reach=8))
    assert check_consistency(graph, graph.draw(graph.key_scans, 0.05, se2.pose()).grid) == (1, [])
    graph.poses[-10:, :2] += 0.4
    share, places = check_consistency(graph, graph.draw(graph.key_scans, 0.05, se2.pose()).grid)
    assert share < 0.95 and places and all(5 < x < 25 and y < 3 for x, y, _ in places)
    said = verdict(Trajectory([], [], [], [], places), drive)
    assert said.startswith("The map is doubtful") and "drive through here again" in said


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mapped")
    wayfix("map", "site", record(folder / "run.clf", ROOM, CIRCLE), "--out", folder / "site", "--start", "4,1,0")
    return folder


def test_an_update_that_changes_nothing_leaves_the_old_graph_where_it_was(mapped, tmp_path):
    wayfix("map", "update", mapped / "run.clf", "--map", mapped / "site", "--out", tmp_path)
    old = Site(mapped / "site")
    new = Site(tmp_path)
    count = len(old.graph.poses)
    assert new.graph.poses[:count] == pytest.approx(old.graph.poses)
    assert np.count_nonzero((new.graph.edge_nodes[:, 0] <= count) & (new.graph.edge_nodes[:, 1] > count)) > count


def test_marks_outlive_an_update(mapped, tmp_path):
    site = shutil.copytree(mapped / "site", tmp_path / "site")
    (site / "marks.yaml").write_text(
        "# mine\nposes:\n  Dock: 4,1,0\nareas:\n"
        "  - {kind: erased, polygon: [[5.3, 3.8], [6.2, 3.8], [6.2, 4.7], [5.3, 4.7]]}\n"
        "  - {kind: frozen, polygon: [[0.5, 0.5], [2.3, 0.5], [2.3, 3.5], [0.5, 3.5]]}\n"
        "  - {kind: ignored, polygon: [[6.8, -0.2], [8.2, -0.2], [8.2, 1.2], [6.8, 1.2]]}\n"
    )
    changed = Floor([*ROOM_WALLS, box(1, 1, 2, 3), box(7.5, 2.5, 8, 3.5)])
    log = record(tmp_path / "later.clf", changed, CIRCLE)
    wayfix("map", "update", log, "--map", site, "--out", tmp_path / "new", "--start", "dock")
    found = walls(tmp_path / "new")
    assert np.abs(found - (5.75 + 4j)).min() > 0.4, "erased"
    assert np.abs(found - (2 + 2j)).min() > 0.4, "frozen"
    assert np.abs(found - (7.5 + 3j)).min() < 0.1, "not marked"
    assert (tmp_path / "new" / "marks.yaml").read_bytes() == (site / "marks.yaml").read_bytes()

    new = Site(tmp_path / "new")
    in_ignored = found[np.abs(found - (7 + 0.6j)).argmin()]
    states = [grid.state_at(np.array([in_ignored.real, in_ignored.imag])) for grid in (new.drawn_grid, new.grid)]
    assert states == [OCCUPIED, UNKNOWN] and Site(site).grid.state_at(np.array([5.75, 4])) == FREE
    first, *_, last = localize(log, tmp_path / "new", "Dock")
    assert first.pose == pytest.approx([4, 1, 0], abs=0.1) and last.status == "tracking"
    with pytest.raises(InputError, match="Did you mean 'Dock'"):
        localize(log, site, "docks")


def test_a_graph_that_the_grid_has_left_is_not_used(mapped, tmp_path):
    site = shutil.copytree(mapped / "site", tmp_path / "site")
    x = Site(site).grid.origin[0]
    edit(site / "map.yaml", f"- {x}", f"- {x + 3}")
    assert (
        "graph.npz is not in"
        in wayfix("map", "update", mapped / "run.clf", "--map", site, "--out", tmp_path / "new").stdout
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("poses: {dock: [1, 2, 90]}", "radians"),
        ("poses: {'1,2,3': [1, 2, 0]}", "X,Y,YAW"),
        ("areas: [{kind: erased, polygon: [[0, 0], [1, 1]]}]", "at least 3"),
        ("areas: [{kind: erased, polygon: [[0, 0], [1, 1], [2, 2]]}]", "one line"),
        ("areas: [{kind: hidden, polygon: [[0, 0], [1, 1], [2, 0]]}]", "ignored"),
        ("version: 2", "newer wayfix"),
    ],
)
def test_wrong_marks(tmp_path, text, words):
    (tmp_path / "marks.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_marks(tmp_path / "marks.yaml")


def test_marks_are_written_as_they_are_read(tmp_path):
    path = tmp_path / "marks.yaml"
    path.write_text("poses: {7: [1, 2, 0], 'Küche: \"a\"': [0, 0, 1]}\nareas:\n")
    marks = read_marks(path)
    write_marks(path, marks)
    assert read_marks(path) == marks and list(marks.poses) == ["7", 'Küche: "a"']

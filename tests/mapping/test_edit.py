"""`wayfix map edit` and --straighten: all layers move together."""

import shutil

import numpy as np
import pytest

from support import SAMPLES
from support.command import wayfix
from support.mapping import CIRCLE, record, walls
from support.robot import edit
from support.worlds import ROOM, box
from wayfix import localize
from wayfix.core import se2
from wayfix.core.files.tum import read_tum
from wayfix.mapping.moving import move_site, moved_grid
from wayfix.sensors.gnss.fixes import MapProjection
from wayfix.simulation.floor import Floor
from wayfix.site.agreement import disagreements
from wayfix.site.layers import Site
from wayfix.site.ros_map import write_ros_map

FRAME = se2.pose(30, -20, 0.7)


@pytest.fixture(scope="module")
def askew(tmp_path_factory):
    """A site whose walls lie at 0.4 rad to its axes."""
    folder = tmp_path_factory.mktemp("askew")
    wayfix("map", "site", record(folder / "run.clf", ROOM, CIRCLE), "--out", folder / "site", "--start", "0,0,0.4")
    (folder / "site" / "marks.yaml").write_text("poses: {dock: [0, 0, 0.4]}\n")
    return folder


def test_mapping_can_straighten(askew, tmp_path):
    wayfix("map", "grid", askew / "run.clf", "--out", tmp_path, "--start", "4,1,0.4", "--straighten")
    assert read_tum(tmp_path / "trajectory.tum")[0, 1:] == pytest.approx([4, 1, 0], abs=0.004)


@pytest.mark.parametrize(
    ("flags", "dock"),
    [(["--straighten"], (0, 0, 0)), (["--origin", "dock"], (0, 0, 0)), (["--align-to", "plan.yaml"], (4, 1, 0))],
)
def test_the_laser_scores_as_before_in_the_new_frame(askew, tmp_path, flags, dock):
    write_ros_map(tmp_path / "plan.yaml", ROOM.grid(0.05, (1, 1)))
    wayfix("map", "edit", askew / "site", "--out", "new", *flags, cwd=tmp_path)
    new = Site(tmp_path / "new")
    assert new.marks.poses["dock"] == pytest.approx(dock, abs=0.04) and not new.grid.origin[2]
    assert not list(disagreements(new))

    def median_error(site):
        poses = np.array([estimate.pose for estimate in localize(askew / "run.clf", site, "dock")])
        return np.median(np.linalg.norm(poses[:, :2] - read_tum(site / "trajectory.tum")[:, 1:3], axis=1))

    assert median_error(tmp_path / "new") < median_error(askew / "site") + 0.01


def test_a_plan_of_another_place_is_refused(askew, tmp_path):
    write_ros_map(tmp_path / "plan.yaml", Floor([[(0, 0), (19, 3), (3, 18), (0, 0)]]).grid(0.05, (4, 4)))
    done = wayfix("map", "edit", askew / "site", "--out", "new", "--align-to", "plan.yaml", cwd=tmp_path, code=2)
    assert "of the walls fit" in done.stderr and not (tmp_path / "new").exists()


def test_an_edit_replaces_nothing_unless_forced(askew, tmp_path):
    site = shutil.copytree(askew / "site", tmp_path / "site")
    before = walls(site)
    assert "--force" in wayfix("map", "edit", site, "--out", site, "--origin", "1,2,0", code=2).stderr
    wayfix("map", "edit", site, "--out", site, "--origin", "1,2,0", "--force")
    assert walls(site) == pytest.approx(before - (1 + 2j))


def test_check_warns_of_an_origin_that_was_edited_by_hand(askew, tmp_path):
    wayfix("init", tmp_path)
    site = shutil.copytree(askew / "site", tmp_path / "site")
    assert "one frame" not in wayfix("check", tmp_path).stderr
    x = Site(site).grid.origin[0]
    edit(site / "map.yaml", f"- {x}", f"- {x + 0.5}")
    assert "graph.npz, corners.yaml are no longer in one frame" in wayfix("check", tmp_path).stderr


@pytest.mark.parametrize("yaw", [0, np.pi / 2, -np.pi, 0.3, 2.5])
def test_a_moved_grid_has_its_walls_where_they_belong(yaw):
    floor = Floor([box(0, 0, 6, 4), box(1, 1, 2, 3)])
    frame = se2.pose(3, -7, yaw)
    back = se2.transform(se2.inverse(frame), moved_grid(floor.grid(0.05, (4, 2)), frame).wall_points())
    before = np.abs(floor.from_nearest_wall(floor.grid(0.05, (4, 2)).wall_points() @ [1, 1j]))
    assert np.abs(floor.from_nearest_wall(back @ [1, 1j])).max() < before.max() + 0.036
    assert len(back) == pytest.approx(len(before), rel=0.25)


def test_every_other_layer_moves_along(tmp_path):
    old = Site(SAMPLES / "v1" / "site")
    move_site(old, FRAME, tmp_path)
    new = Site(tmp_path)
    assert new.files.keys() == old.files.keys()

    def assert_moved(read):
        assert np.array(read(new))[:, :2] == pytest.approx(se2.transform(FRAME, np.array(read(old))[:, :2]), abs=1e-3)

    assert_moved(lambda site: list(site.beacons.values()))
    assert_moved(lambda site: site.features.points)
    assert_moved(lambda site: site.places.poses)
    assert_moved(lambda site: site.keyframes.feature_positions)
    assert_moved(lambda site: site.keyframes.points.positions - site.keyframes.points.rays)
    assert_moved(lambda site: site.keyframes.points.positions + site.keyframes.points.axes[:, 0])
    assert_moved(lambda site: site.graph.surface_points())
    assert_moved(lambda site: site.marks.areas[0].polygon)
    assert_moved(lambda site: [point[2:] for point in site.cameras["hall"].points])
    assert_moved(lambda site: [MapProjection(site.geo).to_map(old.geo.latitude + 1e-3, old.geo.longitude)])
    assert_moved(lambda site: [centre_of(site.cloud.cubes)])
    assert new.places.poses[:, 2] == pytest.approx(se2.wrap(old.places.poses[:, 2] + FRAME[2]))


def centre_of(cubes):
    return np.average(cubes.places * cubes.size + cubes.means, axis=0, weights=cubes.counts)

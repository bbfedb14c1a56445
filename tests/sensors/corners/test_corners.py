import math

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import ROOT, real_data
from support.cameras import MOUNT, film
from support.command import wayfix
from support.worlds import box
from wayfix import Edges, InputError, Status
from wayfix.core import se2
from wayfix.core.causes import Cause
from wayfix.sensors.corners.edges import EdgeSettings, find_edges, vertical_segments
from wayfix.sensors.corners.extraction import extract_corners
from wayfix.sensors.corners.paper import triangulate
from wayfix.sensors.corners.refinement import CornerRefinement, RefinementSettings
from wayfix.sensors.corners.walls import Walls
from wayfix.simulation.floor import Floor
from wayfix.site.corners import Corner, CornerMap, read_corners

CORNERS = read_corners(ROOT / "maps" / "corridor-loop" / "corners.yaml")
BEND = [(15.6, 2.4), (15.9, 0.35), (15.9, 0.0)]
DOOR = [(14.25, 2.4), (14.9, 2.4), (15.3, 2.4)]


@pytest.mark.parametrize("angle", [0, 0.5])
def test_a_rooms_corners_are_extracted_at_any_angle(angle):
    chains = [se2.transform(se2.pose(yaw=angle), np.array(b)) for b in (box(0, 0, 8, 5), box(3, 2, 4.5, 3))]
    inside = tuple(se2.transform(se2.pose(yaw=angle), np.array([1, 1])))
    found = extract_corners(Floor([list(map(tuple, chain)) for chain in chains]).grid(0.05, inside)).corners.values()
    gaps = np.abs(np.array([complex(c.x, c.y) for c in found])[:, None] - np.vstack(chains) @ [1, 1j])
    assert len(found) == 8
    assert gaps.min(axis=0).max() < 0.04
    assert sorted(round(c.opening / (math.pi / 2)) for c in found) == [1] * 4 + [3] * 4


def test_the_command_keeps_a_users_edits(tmp_path):
    wayfix("map", "corners", ROOT / "maps" / "lab" / "map.yaml", "--out", tmp_path)
    edited = (tmp_path / "corners.yaml").read_text() + "# mine\n"
    (tmp_path / "corners.yaml").write_text(edited)
    wayfix("map", "corners", ROOT / "maps" / "lab", "--out", tmp_path)
    assert (tmp_path / "corners.yaml").read_text() == edited
    assert cv2.imread(str(tmp_path / "corners.png")).shape[1] > 1000


def test_a_zone_with_an_unknown_corner_is_refused(tmp_path):
    (tmp_path / "c.yaml").write_text("corners: {1: {x: 0, y: 0}}\nzones: [{box: [0, 0, 1, 1], corners: [1, 2]}]")
    with pytest.raises(InputError, match="zone 1 names '2'"):
        read_corners(tmp_path / "c.yaml")


def test_edges_are_placed_on_the_corners_and_within_the_depth_limits():
    here = se2.pose(13.4, 1.2, 0.05)
    edges = find_edges(next(film(here, (0, 0, 0), 1)), MOUNT, EdgeSettings())
    gaps = np.abs(se2.transform(here, edges.points) @ [1, 1j] - (np.array(BEND[:2]) @ [1, 1j])[:, None])
    assert gaps.min(axis=1).max() < 0.08
    assert np.all(np.abs(edges.points[:, 0] - MOUNT.x - 2.5) <= 1.5)


def test_both_sides_of_a_real_door_are_found():
    grey = cv2.imread(str(real_data("places/hallway/images/005.jpg")), cv2.IMREAD_GRAYSCALE)
    segments = vertical_segments(grey, 0.07) / (grey.shape[::-1] * 2)
    long = segments[segments[:, 3] - segments[:, 1] > 0.3]
    for side in (0.39, 0.61):  # model-labelled, as shares of the width
        assert np.abs(long[:, ::2].mean(axis=1) - side).min() < 0.02


def approach(places, offset, sigma=0.2, **settings):
    """Drive towards the bend, seeing these places, from a start that is off."""
    refinement, truth = CornerRefinement(CORNERS, RefinementSettings(**settings)), se2.pose(12.2, 1.2, 0)
    refinement.start_at(truth + offset, np.diag([sigma, sigma, 0.05]) ** 2)
    for _ in range(20):
        truth = se2.compose(truth, se2.pose(0.1))
        refinement.move(se2.pose(0.1), by_vision=True)
        points = se2.transform(se2.inverse(truth), np.array(places))
        refinement.refine(Edges(0, np.zeros(2), points, np.tile(np.eye(2) * 0.03**2, (len(points), 1, 1))))
    return refinement.estimate(0, False), truth


@pytest.mark.parametrize("method", ["full", "paper"])
def test_a_pair_fixes_the_pose(method):
    estimate, truth = approach(BEND, (0.15, -0.1, 0.03), method=method)
    assert_allclose(estimate.pose, truth, atol=0.02)
    assert estimate.status is Status.TRACKING


def by_the_paper(places, error):
    """The pose that the paper's method triangulates before the first bend, less the true one."""
    truth = se2.pose(12.8, 1.2)
    points = se2.transform(se2.inverse(truth), np.array(places))
    edges = Edges(0, np.zeros(2), points, np.zeros((len(points), 2, 2)))
    pose = triangulate(CORNERS, ["c13", "c14", "c15", "c17"], truth + error, edges, radius=0.6)
    return None if pose is None else pose - truth


def test_the_paper_takes_the_pair_that_fits_best_and_not_the_widest():
    # The door frame is as far from c13 as c14 is, and 0.5 m beside that.
    assert_allclose(by_the_paper([(15.6, 2.4), (15.9, 0.35), (15.4, -0.01)], (0.0, 0.1, 0)), 0, atol=1e-9)


def test_the_paper_needs_two_edges_as_far_apart_as_their_corners():
    assert by_the_paper([(15.6, 2.4), (15.9, 0.7)], (0, 0, 0)) is None


def test_the_paper_cannot_undo_more_drift_than_its_radius():
    assert_allclose(by_the_paper([(15.6, 2.4), (15.9, 0.35)], (-0.5, 0, 0)), 0, atol=1e-9)
    assert by_the_paper([(15.6, 2.4), (15.9, 0.35)], (-0.7, 0, 0)) is None


def test_a_single_corner_helps():
    estimate, truth = approach(BEND[:1], (0.25, 0, 0))
    assert math.dist(estimate.pose[:2], truth[:2]) < 0.1


def test_the_walls_are_those_between_the_corners():
    walls = Walls(CORNERS, 0.04)
    assert len(walls.starts) == len(CORNERS.corners)
    assert np.abs(walls.ends - walls.starts).sum() == pytest.approx(4 * (18 + 13.2 + 2 * 0.35))
    assert not len(Walls(CornerMap(corners={"post": Corner(x=0, y=0)}, zones=[]), 0.04).starts)


def test_door_frames_alone_correct_the_distance_from_their_wall():
    estimate, truth = approach(DOOR[:2], (0, 0.1, 0), sigma=0.1)
    assert abs(estimate.pose[1] - truth[1]) < 0.04


def test_a_bystander_misleads_less_where_door_frames_show_the_walls(monkeypatch):
    def error():
        estimate, truth = approach([DOOR[0], (14.6, 0), (15.9, 0.95), (15.9, 0.6), BEND[0]], (0, 0, 0), sigma=0.5)
        return math.dist(estimate.pose[:2], truth[:2])

    assert error() < 0.25
    monkeypatch.setattr("wayfix.sensors.corners.walls.ASKEW", 0)  # no wall is found
    assert error() > 0.4


def test_the_search_radius_follows_the_uncertainty_and_door_frames_do_not_win():
    estimate, truth = approach(DOOR + BEND, (0.7, 0.2, 0), sigma=0.5)
    assert_allclose(estimate.pose, truth, atol=0.05)
    estimate, truth = approach(DOOR[:2], (0, 0, 0), sigma=0.05)
    assert_allclose(estimate.pose, truth, atol=0.01)


def test_corners_that_fail_to_show_contradict_the_pose():
    refinement = CornerRefinement(CORNERS, RefinementSettings())
    assert refinement.estimate(0, False).cause == Cause.NO_POSE
    refinement.start_at(se2.pose(13.4, 1.2), np.eye(3) * 0.01**2)
    bystander = Edges(0, np.zeros(2), np.array([[3.2, 0.0]]), np.eye(2)[None] * 0.03**2)
    for view in range(50):
        refinement.move(se2.pose(0.1 * (-1) ** view), by_vision=True)
        refinement.refine(bystander)
    estimate = refinement.estimate(0, False)
    assert (estimate.status, estimate.cause) == (Status.DEGRADED, Cause.CONTRADICTED)

import cv2
import numpy as np
import pytest

from wayfix.core import se3
from wayfix.core.robot import Mount
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.sensors.keyframes.patches import HALF_SIDE, SCORE, SECOND_SCORE, find_patches
from wayfix.sensors.keyframes.projection import corrected, project
from wayfix.sensors.keyframes.view import CameraView
from wayfix.site.keyframes import PATCH_SIDE

RNG = np.random.default_rng(0)
WALL = cv2.normalize(cv2.GaussianBlur(RNG.random((200, 200)), (0, 0), 2), None, 0, 255, cv2.NORM_MINMAX).astype(
    np.uint8
)
CORNER = 94
CENTRE = np.full(2, CORNER + HALF_SIDE)


def pyramid(picture):
    return CameraView(0, picture, Pinhole(100, 100, 100, 100), Mount()).pyramid


def patch_of(picture):
    return pyramid(picture)[:1, CORNER : CORNER + PATCH_SIDE, CORNER : CORNER + PATCH_SIDE].copy()


def test_the_score_is_the_correlation_coefficient():
    noisy = np.clip(WALL + RNG.normal(0, 25, WALL.shape), 0, 255).astype(np.uint8)
    ((u, v, score, _),) = find_patches(pyramid(noisy), patch_of(WALL), CENTRE[None] + 2, np.eye(2)[None], 4)
    window = cv2.getRectSubPix(pyramid(noisy)[0].astype(np.float32), (PATCH_SIDE, PATCH_SIDE), (u, v))
    assert score == pytest.approx(np.corrcoef(window.ravel(), patch_of(WALL).ravel())[0, 1], abs=0.01)
    assert 0.8 < score < 0.99


@pytest.mark.parametrize("warp", [[[1, 0], [0, 1]], [[0.7, 0], [0.5, 1.1]], [[-2, 0.3], [0.2, -2]]])
def test_a_patch_is_found_to_a_fraction_of_a_pixel_from_another_viewpoint_in_other_light(warp):
    warp = np.array(warp, float)
    truth = np.array([101.3, 97.6])
    dim = cv2.warpAffine(WALL, np.column_stack([warp, truth - warp @ CENTRE]), (200, 200)) // 3 + 20
    (found,) = find_patches(pyramid(dim), patch_of(WALL), truth[None] + (2.5, -1.5), warp[None], 6)
    assert found[:2] == pytest.approx(truth, abs=0.25)
    assert found[SCORE] > max(0.95, found[SECOND_SCORE] + 0.05)


def test_a_blank_wall_and_a_window_off_the_picture_give_no_match():
    pixels = np.array([CENTRE, (-1e4, 1e9), (np.nan, 5)])
    patches = patch_of(WALL).repeat(3, axis=0)
    found = find_patches(pyramid(np.full_like(WALL, 90)), patches, pixels, np.tile(np.eye(2), (3, 1, 1)), 4)
    assert np.abs(found[:, SCORE]).max() < 0.1


def test_the_derivatives_of_a_projection():
    pose = se3.exp(np.array([1.0, -2.0, 0.5, 0.3, -0.2, 1.0]))
    calibration = np.array([0.02, -0.03, 0.01])
    optical = np.array([[0.5, -0.3, 2.0], [-1.0, 0.4, 4.0]])
    points = optical @ pose[:3, :3].T + pose[:3, 3]
    found = project(pose, calibration, points)

    def slopes(size, changed):
        return np.stack([(project(*changed(step)).expected - found.expected) / 1e-6 for step in 1e-6 * np.eye(size)], 2)

    assert found.by_pose == pytest.approx(
        slopes(6, lambda step: (se3.nudged(pose, step), calibration, points)), abs=1e-5
    )
    assert found.by_point == pytest.approx(slopes(3, lambda step: (pose, calibration, points + step)), abs=1e-5)
    assert found.by_calibration == pytest.approx(slopes(3, lambda step: (pose, calibration + step, points)), abs=1e-5)

    as_stated = np.column_stack([found.expected[:, :2], [1, 1]]) / found.expected[:, 2:]
    assert corrected(as_stated, calibration) == pytest.approx(optical)

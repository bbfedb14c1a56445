import dataclasses

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import real_data, slow
from support.cameras import MOUNT, film
from wayfix.core import se2
from wayfix.core.robot import Mount
from wayfix.io.recordings.formats import open_recording
from wayfix.sensors.stereo.egomotion import ransac, squared_errors
from wayfix.sensors.stereo.features import _filter
from wayfix.sensors.stereo.odometry import StereoVo, StereoVoSettings
from wayfix.sensors.stereo.subpixel import refine

HERE = (6.0, 1.2, 0.0)


def follow(frames, mount=MOUNT, seed=0):
    vo = StereoVo(StereoVoSettings(), np.random.default_rng(seed))
    return vo, [vo.step(frame, mount) for frame in frames]


def test_the_filters_match_plain_convolution():
    image = np.random.default_rng(0).integers(0, 256, (20, 70), dtype=np.uint8)
    blob, step = np.pad(np.pad([[8.0]], 1, constant_values=1), 1, constant_values=-1), np.array([1.0, 1, 0, -1, -1])
    for ours, mask in zip(_filter(image), (blob, np.outer(step, step)), strict=True):
        assert np.array_equal(ours[2:-2, 2:-2], cv2.filter2D(image.astype(float), -1, mask)[2:-2, 2:-2])


def test_subpixel_refinement_finds_known_shifts_through_an_exposure_change():
    scene = cv2.GaussianBlur(np.random.default_rng(0).uniform(-200, 400, (60, 80)), (0, 0), 1.6)

    def pair(x, y, gain):
        eyes = [
            cv2.warpAffine(scene, np.array([[1.0, 0, x - d], [0, 1, y]]), (80, 60), flags=cv2.INTER_LANCZOS4)
            for d in (0, 6.25)
        ]
        return (gain * np.hstack(eyes)).clip(0, 255).astype(np.uint8)

    refined = refine(pair(0, 0, 1), pair(2.5, -1.25, 0.8), np.array([[40.0, 30, 33, 43, 30, 36]]))
    assert_allclose(refined, [[40, 30, 6.25, 42.5, 28.75, 6.25]], atol=0.12)


def test_ransac_finds_six_degrees_of_freedom_among_outliers():
    rng = np.random.default_rng(0)
    motion = np.column_stack([cv2.Rodrigues(np.array([0.02, -0.05, 0.01]))[0], [0.3, -0.1, -1.0]])
    before = rng.uniform([-0.7, -0.4, 0.0], [0.7, 0.4, 0.1], (100, 3))
    x, y, z = motion @ np.insert(before, 2, 1, axis=1).T
    matches = np.column_stack([before, x / z, y / z, before[:, 2] / z])
    matches[60:, 3:5] += rng.uniform(0.01, 0.1, (40, 2))
    found, inliers = ransac(matches, np.ones(100), np.eye(3, 4), rng.integers(100, size=(60, 3)), 0.002)
    assert_allclose(found, motion, atol=1e-6)
    assert inliers.tolist() == [True] * 60 + [False] * 40


def test_a_wild_motion_gives_no_negative_error():
    matches = np.random.default_rng(0).uniform(0.01, 0.5, (200, 6))
    assert squared_errors(matches, np.column_stack([np.eye(3), [1e9, -2e9, -3e9]])).min() >= 0


@pytest.mark.parametrize("mount", [MOUNT, MOUNT.model_copy(update={"pitch": 0.2, "roll": -0.1, "yaw": 0.5})])
def test_motion_is_given_for_the_base_whatever_the_mount(mount):
    vo, motions = follow(film(HERE, (0.5, 0.05, 0.1), 31, mount=mount), mount)
    assert_allclose(vo.pose, [1.0, 0.1, 0.2], atol=0.015)
    assert 0 < np.sqrt(motions[-1].covariance.diagonal()).max() < 0.005


def test_the_window_of_key_frames_lessens_the_error_of_a_step(monkeypatch):
    frames = list(film(HERE, (0.6, 0, 0), 30, noise=4.0))

    def error():
        return np.mean([np.linalg.norm(each.motion[:3] - (0.04, 0, 0)) for each in follow(frames)[1][4:]])

    with_window = error()
    monkeypatch.setattr("wayfix.sensors.stereo.window.KEY_FRAMES", 0)
    assert with_window < 0.95 * error()


def test_a_still_camera_does_not_creep():
    slow()
    vo, motions = follow(film(HERE, (0, 0, 0), 300, noise=5.0))
    assert np.hypot(*vo.pose[:2]) < 0.01
    assert min(motion.inliers for motion in motions[1:]) > 50


@pytest.mark.parametrize("speed", [0.15, 0.8])
def test_a_person_who_crosses_most_of_the_view_moves_nothing(speed):
    frames = list(
        film(HERE, (0, 0, 0), round(1.8 / speed * 15), person=lambda t: 6.15 + 0.38 + (0.36 + speed * t) * 1j)
    )
    covered = max(np.mean(np.abs(frame.pixels.astype(int) - frames[0].pixels).mean(axis=0) > 15) for frame in frames)
    assert covered >= 0.6
    # With about one seed in twelve, RANSAC follows the slow walker for 4 cm.
    drags = [max(np.hypot(*motion.pose[:2]) for motion in follow(frames, seed=seed)[1]) for seed in range(3)]
    assert np.median(drags) < 0.02
    assert max(drags) < 0.06


def test_a_squint_is_learned():
    def squinting(frame):
        left, right = np.hsplit(frame.pixels, 2)
        return dataclasses.replace(frame, pixels=np.hstack([left, np.roll(right, 1, axis=1)]))

    vo, motions = follow(map(squinting, film(HERE, (1.2, 0, 0), 80)))
    assert vo.offset.pixels == pytest.approx(1, abs=0.35)
    assert se2.between(motions[-16].pose, vo.pose)[0] == pytest.approx(1.2, rel=0.03)


def test_swapped_eyes_are_named(caplog):
    frames = (dataclasses.replace(f, pixels=np.roll(f.pixels, 672, axis=1)) for f in film(HERE, (0.5, 0, 0), 2))
    follow(frames)
    assert "swapped" in caplog.text
    assert "calibration" in caplog.text


def test_a_blank_view_gives_no_motion():
    frames = [dataclasses.replace(f, pixels=np.full_like(f.pixels, 90)) for f in film(HERE, (0, 0, 0), 3)]
    assert [motion.inliers for motion in follow(frames)[1]] == [0, 0, 0]


def test_it_follows_a_car_through_a_turn_in_which_frames_are_dropped():
    folder = real_data("stereo/kitti-turn")
    frames = [frame for i, (_, frame) in enumerate(open_recording(folder).messages()) if not 5 <= i % 15 < 11]
    assert all(motion.inliers for motion in follow(frames, Mount())[1][1:])

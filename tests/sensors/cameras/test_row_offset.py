import dataclasses
from functools import cache

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import real_data
from support.cameras import MOUNT, film
from wayfix.core.messages import SECOND
from wayfix.core.robot import Robot
from wayfix.estimation.odometry.choice import NO_MOTION_FOUND, VISION_ALONE
from wayfix.io.recordings.formats import open_recording
from wayfix.io.results.events import Event, odometry_shares
from wayfix.sensors.cameras import row_offset
from wayfix.sensors.cameras.calibration import Rectifier
from wayfix.sensors.cameras.row_offset import RowOffset, measure_row_offset
from wayfix.sensors.stereo.odometry import StereoVo, StereoVoSettings


@cache
def drive():
    """1 m along the corridor, in 2 s."""
    return list(film((6.0, 1.2, 0.0), (0.5, 0, 0), 31))


def lowered(frame, rows, gain=1.0):
    left, right = np.hsplit(frame.pixels, 2)
    shift = np.array([[1.0, 0, 0], [0, 1, rows]])
    right = cv2.warpAffine(right, shift, right.shape[::-1], flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    pixels = np.hstack([left, cv2.convertScaleAbs(right, alpha=gain)])
    pixels.flags.writeable = False
    return dataclasses.replace(frame, pixels=pixels)


def follow(frames):
    vo = StereoVo(StereoVoSettings(), np.random.default_rng(0))
    return [vo.step(frame, MOUNT) for frame in frames]


@pytest.mark.parametrize("rows", [-9, -2.5, 0, 0.6, 3.2])
def test_one_pair_gives_the_offset_whatever_the_exposure(rows):
    assert measure_row_offset(lowered(drive()[0], rows, gain=0.8).pixels) == pytest.approx(rows, abs=0.15)


def test_a_view_that_does_not_show_the_offset_gives_none():
    rng = np.random.default_rng(0)
    noise = rng.integers(0, 256, (376, 1344), np.uint8)
    upright_stripes = np.tile(noise[:1, :672], (376, 2))
    tiles = np.tile(noise[:5, :6], (76, 224))
    for pair in (noise, 0 * noise, upright_stripes, tiles, noise[:64, :128], noise[:64]):
        assert measure_row_offset(pair) is None


def test_odometry_is_right_from_the_first_frame_and_the_user_is_told_once(caplog):
    motions = follow(map(Rectifier(Robot()).rectified, (lowered(frame, 3.2) for frame in drive())))
    assert_allclose(motions[-1].pose, [1, 0, 0], atol=0.015)
    assert caplog.text.count("3.2 rows lower") == len(caplog.records) == 1
    assert "calibrate" in caplog.text


def test_a_knock_is_learned_within_half_a_second():
    rectifier = Rectifier(Robot())
    pairs = [rectifier.rectified(lowered(frame, 1 if i < 12 else -3)).pixels for i, frame in enumerate(drive())]
    assert_allclose([measure_row_offset(pair) for pair in pairs[:12] + pairs[20:]], 0, atol=0.2)


def test_a_good_rig_is_seldom_measured_and_its_pixels_are_left_alone(monkeypatch, caplog):
    measured = []
    monkeypatch.setattr(row_offset, "measure_row_offset", lambda pair: measured.append(1) or measure_row_offset(pair))
    rectifier = Rectifier(Robot())
    assert all(rectifier.rectified(frame).pixels is frame.pixels for frame in drive())
    assert len(measured) <= 7
    assert not caplog.text


def test_each_camera_has_its_own_offset_and_colour_is_corrected_too():
    rectifier = Rectifier(Robot())
    for sensor, rows in ("front", 3), ("rear", -2), ("front", 3):
        image = rectifier.rectified(dataclasses.replace(lowered(drive()[0], rows), sensor=sensor), in_colour=True)
        assert measure_row_offset(image.pixels[..., 0].copy()) == pytest.approx(0, abs=0.2)


def test_eyes_too_far_apart_to_correct_are_warned_of(caplog):
    frames = [dataclasses.replace(lowered(frame, 40), stamp=i * SECOND // 2) for i, frame in enumerate(drive()[::2])]
    follow(map(Rectifier(Robot()).rectified, frames))
    assert caplog.text.count("no motion is found") == 1


def test_frames_with_no_motion_are_not_on_vision():
    events = [Event(0.0, "odometry", *NO_MOTION_FOUND), Event(3.0, "odometry", *VISION_ALONE)]
    assert odometry_shares(events, 4.0) == {"vision": 0.25, "blind": 0.75}
    assert odometry_shares(events[:1], 4.0) == {"vision": 0.0, "blind": 1.0}


def test_the_real_rover_is_put_right_as_it_was_published():
    offset = RowOffset("stereo")
    for _, (_, frame) in zip(range(10), open_recording(real_data("stereo/rover-loop")).messages(), strict=False):
        offset.corrected(frame.stamp, lowered(frame, 3.2).pixels)
        assert offset.rows == pytest.approx(3.2, abs=0.2)

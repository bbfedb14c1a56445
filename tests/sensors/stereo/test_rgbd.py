import dataclasses
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import ROOT, real_data
from support.cameras import MOUNT, SCENARIO, scene
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount
from wayfix.graph.scripts import node_class
from wayfix.io.recordings.formats import open_recording
from wayfix.runtime.placement import Placement
from wayfix.sensors.cameras.rgbd import RgbdFrames
from wayfix.sensors.stereo.odometry import StereoVoSettings
from wayfix.sensors.stereo.rgbd import RgbdVo, _inverse_depths
from wayfix.simulation.camera import SimulatedCamera
from wayfix.simulation.drive import TICK, Drive

HERE = (6.0, 1.2, 0.0)


def film(velocity, count, rate=6, person=None, mount=MOUNT):
    path = Drive(np.array(HERE) + np.arange(0, count / rate + 1, TICK)[:, None] * velocity)
    settings = SCENARIO.stereo.model_copy(update={"calibration_error": 0, "mount_error": 0, "mount": mount})
    camera = SimulatedCamera(settings, scene(), path, np.random.default_rng(0))
    for i in range(count):
        places = np.array([person(i / rate)] if person else [], complex)
        crowd = SimpleNamespace(places=places, strides=places.real * 0, velocities=places * 0)
        yield camera.rgbd(i * SECOND // rate, crowd)


def follow(frames, mount=MOUNT):
    vo = RgbdVo(StereoVoSettings(), np.random.default_rng(0))
    return [vo.step(colour, depth, mount) for colour, depth in frames]


@pytest.mark.parametrize("mount", [MOUNT, MOUNT.model_copy(update={"pitch": 0.2, "roll": -0.1, "yaw": 0.5})])
def test_motion_is_given_for_the_base_whatever_the_mount(mount):
    motions = follow(film((0.5, 0.05, 0.1), 13, mount=mount), mount)
    assert_allclose(motions[-1].pose, [1.0, 0.1, 0.2], atol=0.02)


def test_a_fast_turn_is_followed_at_six_frames_a_second_with_no_wheels():
    motions = follow(film((0.2, 0, 0.8), 7))
    assert_allclose(motions[-1].pose, [0.2, 0, 0.8], atol=0.02)


def test_a_person_who_crosses_the_view_moves_nothing():
    motions = follow(film((0, 0, 0), 20, person=lambda t: 6.9 + (0.3 + 0.6 * t) * 1j))
    assert max(np.hypot(*motion.pose[:2]) for motion in motions) < 0.02


@pytest.mark.parametrize("states_lens", [True, False])
def test_depth_may_be_smaller_than_the_picture(states_lens):
    def halved(colour, depth):
        pixels = cv2.resize(depth.pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_NEAREST)
        lens = {name: getattr(depth, name) / 2 for name in ("fx", "fy", "cx", "cy")}
        colour = colour if states_lens else dataclasses.replace(colour, fx=0.0)
        return colour, dataclasses.replace(depth, pixels=pixels, **lens)

    motions = follow(halved(*frame) for frame in film((0.5, 0, 0.1), 7))
    assert_allclose(motions[-1].pose, [0.5, 0, 0.1], atol=0.02)


def test_no_depth_is_taken_at_a_hole_an_outline_or_the_border():
    millimetres = np.full((20, 40), 2000, np.uint16)
    millimetres[:, 30:] = 4000
    millimetres[10, 20] = 0
    pixels = np.array([(10, 10), (35, 10), (20, 10), (29, 10), (0, 10), (10, 500)])
    assert_allclose(_inverse_depths(millimetres, pixels), [0.5, 0.25, 0, 0, 0, 0])


@pytest.mark.parametrize(("speed", "warnings"), [(0.5, 1), (0.0, 0)])
def test_a_camera_with_no_depth_is_warned_of_once_if_its_pictures_change(caplog, speed, warnings):
    frames = film((speed, 0, 0), 16, rate=2)
    motions = follow((colour, dataclasses.replace(depth, pixels=0 * depth.pixels)) for colour, depth in frames)
    assert not any(motion.inliers for motion in motions)
    assert caplog.text.count("no motion is found") == warnings


def test_the_operator_needs_neither_wheels_nor_a_mount(tmp_path):
    (tmp_path / "robot.yaml").write_text("mounts: {}\n")
    env = {"lockstep": "{}", "robot": str(tmp_path / "robot.yaml")}
    placement = Placement("rgbd_vo", env, dict.fromkeys(["colour", "depth"], "camera/out"), frozenset(["motion"]))
    operator = node_class(ROOT / "operators" / "rgbd_vo.py")(placement)
    for colour, depth in film((0.5, 0, 0), 4):
        sent = dict(operator._handle(colour.stamp, [("colour", colour), ("depth", depth)]))
    assert_allclose(sent["motion"].pose, [0.25, 0, 0], atol=0.01)


def test_it_follows_a_real_hand_held_camera():
    recording = open_recording(real_data("rgbd/kitchen"))
    pairing = RgbdFrames(recording.robot())
    frames = []
    for _, image in recording.messages():
        pairing.add(image)
        frames += filter(None, [pairing.take()])
        if len(frames) == 40:
            break
    assert np.mean([motion.inliers > 0 for motion in follow(frames, Mount())]) > 0.9

"""SVO files and a ZED's IMU, against a stand-in for pyzed.sl."""

import importlib
import io
import json
import math
import os
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from support import ROOT
from support.cameras import MOUNT, film
from support.command import rows, wayfix
from wayfix import Imu, InputError, StereoImage
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount
from wayfix.graph.scripts import node_class
from wayfix.io.recordings.formats import open_recording
from wayfix.runtime.placement import Placement
from wayfix.sensors.cameras.pinhole import Pinhole, optical_to_base
from wayfix.tools.describe import describe

STAND_INS = Path(__file__).parents[1] / "stand_ins"
START = 1000 * SECOND
FRAME_PERIOD = SECOND // 20
TURN_RATE = 0.5  # rad/s
MOUNTS = [Mount(), Mount(pitch=0.6), Mount(roll=math.pi, yaw=1.0)]


def forget_pyzed():
    for name in ("pyzed", "pyzed.sl"):
        sys.modules.pop(name, None)


@pytest.fixture
def sl(monkeypatch):
    monkeypatch.syspath_prepend(STAND_INS)
    yield importlib.import_module("pyzed.sl")
    forget_pyzed()


def still_frames(count):
    pixels = np.hstack([np.full((64, 80), 10, np.uint8), np.full((64, 80), 20, np.uint8)])
    return [Pinhole(70.0, 70.0, 40.0, 32.0, 0.12).stereo_image(i * FRAME_PERIOD, pixels) for i in range(count)]


def write_svo(path, frames, mount=MOUNTS[0], turn_rate=TURN_RATE, has_imu=True, readable=None):
    stamps = [START + frame.stamp for frame in frames]
    up = optical_to_base(mount)[2, :3]
    sample = [*np.degrees(turn_rate * up), *(9.81 * up)]
    imu = [[stamp, *sample] for stamp in range(START, stamps[-1] + 1, SECOND // 400)] if has_imu else []
    first = frames[0]
    lens = first.fx, first.fy, first.cx, first.cy, first.baseline
    archive = io.BytesIO()
    np.savez(archive, pairs=[frame.pixels for frame in frames[:readable]], stamps=stamps, lens=lens, imu=imu)
    path.write_bytes(b"SVO" + archive.getvalue())
    return path


def messages_of(path, kind):
    return [message for _, message in open_recording(path).messages() if isinstance(message, kind)]


def driver(script, path, outputs, mount=MOUNTS[0]):
    sensor = "stereo" if script == "zed" else script
    robot = json.dumps({"mounts": {sensor: mount.model_dump()}})
    placement = Placement(script, {"backend": "sdk", "file": str(path), "robot": robot}, outputs=frozenset(outputs))
    return node_class(ROOT / "nodes" / f"{script}.py")(placement)


@pytest.mark.parametrize("name", ["drive.svo", "drive.SVO2"])
def test_pairs_have_the_files_own_stamps_and_calibration(sl, tmp_path, name):
    pairs = messages_of(write_svo(tmp_path / name, still_frames(3)), StereoImage)
    assert [pair.stamp for pair in pairs] == [START + i * FRAME_PERIOD for i in range(3)]
    assert (pairs[0].fx, pairs[0].baseline) == (70, 0.12)
    assert pairs[0].pixels[0, [0, -1]].tolist() == [10, 20]


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("has_batches", [True, False])
def test_a_files_turn_rate_is_about_gravity(sl, tmp_path, monkeypatch, mount, has_batches):
    if not has_batches:
        monkeypatch.delattr(sl.Camera, "get_sensors_data_batch")
    readings = messages_of(write_svo(tmp_path / "drive.svo2", still_frames(4), mount), Imu)
    assert [reading.turn_rate for reading in readings] == pytest.approx([TURN_RATE] * (13 if has_batches else 4))
    assert (np.diff([reading.stamp for reading in readings]) > 0).all()


@pytest.mark.parametrize("has_imu", [True, False])
def test_info_lists_the_streams(sl, tmp_path, has_imu):
    facts = describe(write_svo(tmp_path / "drive.svo2", still_frames(41), has_imu=has_imu))
    assert (facts["start"], facts["duration"]) == (1000, 2)
    assert facts["streams"][0] == {"name": "stereo", "kind": "stereo", "count": 41}
    assert [stream["name"] for stream in facts["streams"][1:]] == ["imu"] * has_imu


def test_a_damaged_file_plays_as_far_as_it_goes(sl, tmp_path, caplog):
    path = write_svo(tmp_path / "drive.svo", still_frames(9), readable=2)
    assert len(messages_of(path, StereoImage)) == 2
    assert "cut off" in caplog.text
    path.write_text("not a recording")
    with pytest.raises(InputError, match=r"cannot open it \(INVALID_SVO_FILE\)"):
        open_recording(path).survey()


def test_without_the_sdk_a_file_is_told_what_it_needs(tmp_path):
    (tmp_path / "drive.svo2").touch()
    with pytest.raises(InputError, match=r"drive\.svo2: .*not installed\. Install ZED SDK 4\.2 or later"):
        describe(tmp_path / "drive.svo2")


@pytest.mark.parametrize(
    "failure",
    ["raise ValueError('numpy.dtype size changed')", "raise OSError('libcuda.so.1')", "import no_such_module"],
)
def test_a_broken_pyzed_is_explained(tmp_path, monkeypatch, failure):
    (tmp_path / "pyzed").mkdir()
    (tmp_path / "pyzed" / "sl.py").write_text(failure)
    (tmp_path / "drive.svo").touch()
    monkeypatch.syspath_prepend(tmp_path)
    message = r"fails to load \(\w+Error: .+\)\. Install ZED SDK 4\.2 or later"
    try:
        with pytest.raises(InputError, match=message):
            open_recording(tmp_path / "drive.svo")
        with pytest.raises(InputError, match=message):
            driver("zed", tmp_path / "drive.svo", ["stereo"])
    finally:
        forget_pyzed()


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("script", ["zed", "rgbd"])
def test_a_drivers_turn_rate_is_about_the_bases_z(sl, tmp_path, script, mount):
    path = write_svo(tmp_path / "drive.svo2", still_frames(3), mount)
    before = time.time_ns()
    readings = [message for port, message in driver(script, path, ["imu"], mount).read() if port == "imu"]
    assert [reading.turn_rate for reading in readings] == pytest.approx([TURN_RATE] * 9)
    assert all(before - FRAME_PERIOD <= reading.stamp <= time.time_ns() for reading in readings)


@pytest.mark.parametrize(
    ("has_imu", "outputs", "expected"),
    [
        (True, ["stereo", "imu"], {"stereo", "imu"}),
        (False, ["stereo", "imu"], {"stereo"}),
        (True, ["stereo"], {"stereo"}),
    ],
)
def test_the_gyro_is_sent_only_if_there_is_one_and_it_is_heard(sl, tmp_path, has_imu, outputs, expected):
    sent = set()
    path = write_svo(tmp_path / "drive.svo2", still_frames(3), has_imu=has_imu)
    driver("zed", path, outputs)._serve(SimpleNamespace(drain=list, send_output=lambda port, *_: sent.add(port)))
    assert sent == expected


def test_a_file_replays_to_the_way_that_was_driven(tmp_path):
    path = write_svo(tmp_path / "drive.svo2", list(film((6, 1.2, 0), (0.5, 0, 0), 16)), MOUNT, turn_rate=0.0)
    (tmp_path / "robot.yaml").write_text(f"mounts: {{stereo: {MOUNT.model_dump_json()}}}")
    env = os.environ | {"PYTHONPATH": str(STAND_INS), "DORA_ZENOH_MULTICAST": "off"}
    wayfix("replay", path, "--robot", tmp_path / "robot.yaml", "--out", tmp_path / "out", env=env)
    last = rows(tmp_path / "out")[-1]
    assert (float(last["t"]), float(last["x"])) == pytest.approx((1001, 0.5), abs=0.05)

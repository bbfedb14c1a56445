"""The SDK back end against a stand-in for pyzed.sl, with the names and calls of its API reference."""

import enum
import sys
import threading
import time
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from support import ROOT
from support.cameras import film, write_zed_files
from support.robot import edit
from wayfix.core.errors import InputError
from wayfix.graph.scripts import node_class
from wayfix.runtime.placement import Placement

WARNINGS = {
    "POTENTIAL_CALIBRATION_ISSUE": -5,
    "CONFIGURATION_FALLBACK": -4,
    "CORRUPTED_FRAME": -2,
    "CAMERA_REBOOTING": -1,
}
CODE = enum.Enum("ERROR_CODE", WARNINGS | {"SUCCESS": 0, "CAMERA_NOT_DETECTED": 4, "END_OF_SVOFILE_REACHED": 14})
VIEW = enum.Enum("VIEW", "LEFT_GRAY RIGHT_GRAY LEFT RIGHT")


class InitParameters:
    __slots__ = "camera_fps", "camera_resolution", "coordinate_units", "depth_mode", "svo", "svo_real_time_mode"

    def set_from_svo_file(self, path):
        self.svo = path


class Mat:
    def get_data(self):
        return self.data


def stand_in(script):
    """Each open() or grab() takes its outcome from the script: a code, or a function to call."""
    log, opened = [], []

    class Camera:
        def open(self, parameters):
            self.parameters = parameters
            log.append(getattr(parameters, "svo", "open"))
            opened.append(parameters)
            return self.grab(None)

        def grab(self, runtime):
            outcome = script.pop(0) if script else CODE.END_OF_SVOFILE_REACHED
            return outcome() if callable(outcome) else outcome

        def get_camera_information(self):
            baseline = 0.12 if self.parameters.coordinate_units == "m" else 120.0
            lens = SimpleNamespace(fx=700.0, fy=700.0, cx=640.0, cy=360.0)
            calibration = SimpleNamespace(left_cam=lens, get_camera_baseline=lambda: baseline)
            return SimpleNamespace(camera_configuration=SimpleNamespace(calibration_parameters=calibration))

        def retrieve_image(self, mat, view):
            mat.data = np.full((72, 128), view.value, np.uint8)
            if "GRAY" not in view.name:
                mat.data = np.full((72, 128, 4), [view.value, 20, 30, 255], np.uint8)
            return CODE.SUCCESS

        def retrieve_measure(self, mat, measure):
            assert getattr(self.parameters, "depth_mode", None) != 0
            mat.data = np.full((72, 128), 1500, np.uint16)
            return CODE.SUCCESS

        def get_timestamp(self, reference):
            return SimpleNamespace(get_nanoseconds=time.time_ns)

        def close(self):
            log.append("close")

    return SimpleNamespace(
        Camera=Camera, InitParameters=InitParameters, RuntimeParameters=object, Mat=Mat, ERROR_CODE=CODE, VIEW=VIEW,
        RESOLUTION=SimpleNamespace(HD720=2, HD1200=3), DEPTH_MODE=SimpleNamespace(NONE=0, NEURAL=5),
        opened=opened, UNIT=SimpleNamespace(METER="m"),
        TIME_REFERENCE=SimpleNamespace(IMAGE=0), MEASURE=SimpleNamespace(DEPTH_U16_MM=0), log=log,
    )  # fmt: skip


def serve(script="zed", **env):
    sent = []
    node = node_class(ROOT / "nodes" / f"{script}.py")(
        Placement(script, env, outputs=frozenset(["stereo", "colour", "depth"]))
    )
    node._serve(SimpleNamespace(drain=list, send_output=lambda *message: sent.append(message)))
    return sent


@pytest.fixture
def sdk(monkeypatch):
    def install(*script):
        monkeypatch.setitem(sys.modules, "pyzed.sl", module := stand_in(list(script)))
        return module

    return install


def test_frames_carry_the_sdks_calibration(sdk, tmp_path):
    module = sdk(CODE.SUCCESS, CODE.CORRUPTED_FRAME, CODE.SUCCESS)
    (tmp_path / "drive.svo").touch()
    ((_, pixels, metadata),) = serve(backend="sdk", file=str(tmp_path / "drive.svo"))
    assert [metadata[key] for key in ("width", "height", "encoding", "fx", "baseline")] == [256, 72, "mono8", 700, 0.12]
    assert pixels.to_numpy()[[0, 255]].tolist() == [1, 2]
    assert module.log == [str(tmp_path / "drive.svo"), "close"]


def test_it_waits_for_the_camera_and_reconnects_after_unplugging(sdk, caplog):
    gone = CODE.CAMERA_NOT_DETECTED
    module = sdk(gone, CODE.SUCCESS, CODE.SUCCESS, gone, CODE.SUCCESS, CODE.SUCCESS)
    assert len(serve(backend="sdk")) == 2
    assert module.log == ["open", "close"] * 3
    assert [record.message.split()[0] for record in caplog.records] == ["Waiting", "Lost"]


def test_a_hung_grab_is_noticed_from_outside_and_does_not_block_the_stop(sdk, caplog, monkeypatch):
    release, exits = threading.Event(), []
    monkeypatch.setattr("os._exit", exits.append)
    sdk(CODE.SUCCESS, CODE.SUCCESS, release.wait, CODE.SUCCESS, CODE.SUCCESS)
    assert len(serve(backend="sdk", timeout=0.2)) == 2
    release.set()
    assert "hangs" in caplog.text
    assert exits == [0]


def test_the_rgbd_driver_passes_on_the_sdks_depth(sdk):
    sdk(CODE.SUCCESS, CODE.SUCCESS)
    (_, pixels, colour), (_, depth, metadata) = serve("rgbd", backend="sdk")
    assert (colour["width"], metadata["encoding"], depth[0].as_py()) == (128, "mono16", 1500)
    assert (colour["encoding"], pixels[:4].to_pylist()) == ("bgr8", [3, 20, 30, 3])


def test_a_warning_is_no_failure(sdk, caplog):
    module = sdk(CODE.CONFIGURATION_FALLBACK, CODE.POTENTIAL_CALIBRATION_ISSUE, CODE.CAMERA_REBOOTING, CODE.SUCCESS)
    assert len(serve(backend="sdk")) == 2
    assert module.log == ["open", "close"]
    assert "POTENTIAL_CALIBRATION_ISSUE" in caplog.text


def test_the_first_opening_may_take_longer_than_any_other_devices(sdk, caplog, monkeypatch):
    monkeypatch.setattr("wayfix.runtime.drivers.driver.Driver.opening", 0.1)
    sdk(lambda: time.sleep(0.5) or CODE.SUCCESS, CODE.SUCCESS)
    assert len(serve(backend="sdk", timeout=0.2)) == 1
    assert "hangs" not in caplog.text


def test_a_zed_xs_resolution_and_a_depth_mode(sdk):
    module = sdk(CODE.SUCCESS)
    serve("rgbd", backend="sdk", resolution="hd1200", depth_mode="neural")
    assert (module.opened[0].camera_resolution, module.opened[0].depth_mode) == (3, 5)
    with pytest.raises(InputError, match="no mode NEURAL_LIGHT"):
        serve("rgbd", backend="sdk", depth_mode="NEURAL_LIGHT")
    with pytest.raises(InputError, match="needs `backend: sdk`"):
        serve(resolution="SVGA")


def test_without_the_sdk_the_picture_is_in_colour_too(tmp_path):
    write_zed_files(tmp_path, film((6, 1.2, 0), (0, 0, 0), 1))
    edit(tmp_path / "robot.yaml", "stereo: SN", "rgbd: SN")
    video = cv2.VideoWriter(str(tmp_path / "red.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 30, (1344, 376))
    video.write(np.full((376, 1344, 3), [10, 20, 200], np.uint8))
    video.release()
    (_, pixels, colour), _ = serve("rgbd", file=str(tmp_path / "red.avi"), robot=str(tmp_path / "robot.yaml"))
    assert (colour["encoding"], pixels[:3].to_pylist()) == ("bgr8", pytest.approx([10, 20, 200], abs=5))


def test_a_missing_sdk_is_explained():
    with pytest.raises(InputError, match="ZED SDK"):
        serve(backend="sdk")


def test_a_video_is_rectified_from_the_factory_file(tmp_path):
    write_zed_files(tmp_path, film((6, 1.2, 0), (0, 0, 0), 3))
    sent = serve(file=str(tmp_path / "zed.avi"), robot=str(tmp_path / "robot.yaml"))
    assert [(metadata["width"], round(metadata["fx"])) for _, _, metadata in sent] == [(1344, 350)] * 3

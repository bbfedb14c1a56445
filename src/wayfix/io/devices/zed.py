"""A ZED's frames, through Stereolabs' SDK or as a plain UVC camera."""

import importlib
import logging
import time
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np

from wayfix.core.errors import DeviceError, InputError
from wayfix.core.messages import DepthImage, StereoImage
from wayfix.io.devices.camera import open_camera
from wayfix.sensors.cameras.calibration import Rectifier
from wayfix.sensors.cameras.pinhole import Pinhole, to_bgr
from wayfix.sensors.cameras.zed_conf import SIZES

log = logging.getLogger(__name__)

SDK_RESOLUTIONS = {"2K": "HD2K", "FHD": "HD1080", "HD": "HD720"}  # where the SDK's name is not ours
NO_FRAME = "CORRUPTED_FRAME", "CAMERA_REBOOTING"  # the warnings after which there is no good frame


def load_sdk() -> Any:
    try:
        return importlib.import_module("pyzed.sl")
    except ImportError:
        remedy = "Install the ZED SDK and run its get_python_api.py (PyPI's pyzed is unrelated), or use `backend: uvc`."
        raise InputError("the zed node", "the ZED SDK's pyzed.sl is not installed", remedy) from None


def sdk_choice(choices: Any, name: str) -> Any:
    """A resolution or a depth mode, of which each release of the SDK has its own."""
    if not hasattr(choices, name):
        raise InputError("the zed node", f"this ZED SDK has no mode {name}", "Choose another, or update the SDK.")
    return getattr(choices, name)


def sdk_frames(
    sl: Any, svo: str | None, resolution: str, fps: int, with_depth: bool, depth_mode: str = "default"
) -> Iterator[tuple[StereoImage, DepthImage | None]]:
    """Rectified by the SDK, and in colour if with depth. An SVO file plays in real time, stamped as if live."""
    parameters = sl.InitParameters()
    parameters.camera_resolution = sdk_choice(sl.RESOLUTION, SDK_RESOLUTIONS.get(resolution, resolution))
    parameters.camera_fps, parameters.coordinate_units = fps, sl.UNIT.METER
    if not with_depth or depth_mode != "default":
        parameters.depth_mode = sdk_choice(sl.DEPTH_MODE, depth_mode if with_depth else "NONE")
    if svo:
        parameters.set_from_svo_file(svo)
        parameters.svo_real_time_mode = True
    zed = sl.Camera()
    try:
        _expect_success(zed.open(parameters))
        views = (sl.VIEW.LEFT, sl.VIEW.RIGHT) if with_depth else (sl.VIEW.LEFT_GRAY, sl.VIEW.RIGHT_GRAY)
        runtime, eyes, measure = sl.RuntimeParameters(), {view: sl.Mat() for view in views}, sl.Mat()
        camera = _camera_of(zed)
        while (outcome := zed.grab(runtime)) != sl.ERROR_CODE.END_OF_SVOFILE_REACHED:
            _expect_success(outcome)
            if outcome.name in NO_FRAME:
                continue
            if outcome != sl.ERROR_CODE.SUCCESS:  # the SDK may have changed the resolution
                camera = _camera_of(zed)
            for view, eye in eyes.items():
                _expect_success(zed.retrieve_image(eye, view))
            stamp = time.time_ns() if svo else zed.get_timestamp(sl.TIME_REFERENCE.IMAGE).get_nanoseconds()
            pair, depth = np.hstack([np.squeeze(eye.get_data()) for eye in eyes.values()]), None
            if with_depth:
                _expect_success(zed.retrieve_measure(measure, sl.MEASURE.DEPTH_U16_MM))
                depth = camera.image(DepthImage, stamp, np.squeeze(measure.get_data()).copy(), "mono16")
            yield camera.stereo_image(stamp, to_bgr(pair) if with_depth else pair), depth
    finally:
        zed.close()


def uvc_frames(
    device: str, is_file: bool, resolution: str, fps: int, rectifier: Rectifier, sensor: str, in_colour: bool = False
) -> Iterator[StereoImage]:
    """Both eyes side by side, from a camera or, in real time, from a video file."""
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    capture = open_camera(device)
    try:
        if not is_file:
            width, height = SIZES[resolution]
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, 2 * width)
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, height)
            capture.set(cv2.CAP_PROP_FPS, fps)
        due, period = time.monotonic(), 1 / (capture.get(cv2.CAP_PROP_FPS) or fps) if is_file else 0.0
        while capture.grab():
            time.sleep(max((due := due + period) - time.monotonic(), 0))
            stamp, frame = time.time_ns(), capture.retrieve()[1]
            if frame is None:
                continue
            if image := rectifier.rectified(StereoImage(stamp, frame, "bgr8", sensor=sensor), in_colour):
                yield image
        if not is_file:
            raise DeviceError("it gives no frames")
    finally:
        capture.release()


def _camera_of(zed: Any) -> Pinhole:
    calibration = zed.get_camera_information().camera_configuration.calibration_parameters
    lens = calibration.left_cam
    return Pinhole(lens.fx, lens.fy, lens.cx, lens.cy, abs(calibration.get_camera_baseline()))


def _expect_success(outcome: Any) -> None:
    """A negative code is a warning."""
    if outcome.value > 0:
        raise DeviceError(f"the SDK says {outcome.name}")
    if outcome.value < 0:
        log.warning(f"The ZED SDK warns: {outcome.name}.")

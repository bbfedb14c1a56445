"""A ZED's frames, through Stereolabs' SDK or as a plain UVC camera."""

import importlib
import time
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np

from wayfix.core.errors import DeviceError, InputError
from wayfix.core.messages import DepthImage, StereoImage
from wayfix.sensors.cameras.calibration import Rectifier
from wayfix.sensors.cameras.pinhole import Pinhole, to_grey
from wayfix.sensors.cameras.zed_conf import SIZES

SDK_RESOLUTIONS = {"2K": "HD2K", "FHD": "HD1080", "HD": "HD720", "VGA": "VGA"}


def load_sdk() -> Any:
    try:
        return importlib.import_module("pyzed.sl")
    except ImportError:
        remedy = "Install the ZED SDK and run its get_python_api.py (PyPI's pyzed is unrelated), or use `backend: uvc`."
        raise InputError("the zed node", "the ZED SDK's pyzed.sl is not installed", remedy) from None


def sdk_frames(
    sl: Any, svo: str | None, resolution: str, fps: int, with_depth: bool
) -> Iterator[tuple[StereoImage, DepthImage | None]]:
    """Rectified by the SDK, with its own calibration. An SVO file plays in real time, stamped as if live."""
    parameters = sl.InitParameters()
    parameters.camera_resolution, parameters.camera_fps = getattr(sl.RESOLUTION, SDK_RESOLUTIONS[resolution]), fps
    parameters.coordinate_units = sl.UNIT.METER
    if not with_depth:
        parameters.depth_mode = sl.DEPTH_MODE.NONE
    if svo:
        parameters.set_from_svo_file(svo)
        parameters.svo_real_time_mode = True
    zed = sl.Camera()
    try:
        _expect_success(sl, zed.open(parameters))
        calibration = zed.get_camera_information().camera_configuration.calibration_parameters
        lens = calibration.left_cam
        camera = Pinhole(lens.fx, lens.fy, lens.cx, lens.cy, abs(calibration.get_camera_baseline()))
        runtime, eyes = sl.RuntimeParameters(), {sl.VIEW.LEFT_GRAY: sl.Mat(), sl.VIEW.RIGHT_GRAY: sl.Mat()}
        measure = sl.Mat()
        while (outcome := zed.grab(runtime)) != sl.ERROR_CODE.END_OF_SVOFILE_REACHED:
            if outcome == getattr(sl.ERROR_CODE, "CORRUPTED_FRAME", None):
                continue
            _expect_success(sl, outcome)
            for view, eye in eyes.items():
                _expect_success(sl, zed.retrieve_image(eye, view))
            stamp = time.time_ns() if svo else zed.get_timestamp(sl.TIME_REFERENCE.IMAGE).get_nanoseconds()
            depth = None
            if with_depth:
                _expect_success(sl, zed.retrieve_measure(measure, sl.MEASURE.DEPTH_U16_MM))
                depth = camera.image(DepthImage, stamp, np.squeeze(measure.get_data()).copy(), "mono16")
            yield camera.stereo_image(stamp, np.hstack([np.squeeze(eye.get_data()) for eye in eyes.values()])), depth
    finally:
        zed.close()


def uvc_frames(
    device: str, is_file: bool, resolution: str, fps: int, rectifier: Rectifier, sensor: str
) -> Iterator[StereoImage]:
    """Both eyes side by side, from a camera or, in real time, from a video file."""
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    capture = cv2.VideoCapture(int(device) if device.isdecimal() else device)
    try:
        if not capture.isOpened():
            raise DeviceError("it cannot be opened")
        if not is_file:
            width, height = SIZES[resolution]
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, 2 * width)
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, height)
            capture.set(cv2.CAP_PROP_FPS, fps)
        due, period = time.monotonic(), 1 / (capture.get(cv2.CAP_PROP_FPS) or fps) if is_file else 0.0
        while capture.grab():
            time.sleep(max((due := due + period) - time.monotonic(), 0))
            stamp, frame = time.time_ns(), capture.retrieve()[1]
            image = (
                rectifier.rectified(StereoImage(stamp, to_grey(frame), sensor=sensor)) if frame is not None else None
            )
            if image:
                yield image
        if not is_file:
            raise DeviceError("it gives no frames")
    finally:
        capture.release()


def _expect_success(sl: Any, outcome: Any) -> None:
    if outcome != sl.ERROR_CODE.SUCCESS:
        raise DeviceError(f"the SDK says {outcome}")

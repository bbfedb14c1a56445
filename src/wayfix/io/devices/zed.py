"""A ZED's frames, through Stereolabs' SDK or as a plain UVC camera."""

import importlib
import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from wayfix.core.errors import DeviceError, InputError
from wayfix.core.messages import DepthImage, Imu, StereoImage
from wayfix.core.robot import Mount
from wayfix.io.devices.camera import open_camera
from wayfix.io.devices.zed_imu import ZedImu, turn_rates, up_by_mount
from wayfix.sensors.cameras.calibration import Rectifier
from wayfix.sensors.cameras.pinhole import Pinhole, to_bgr
from wayfix.sensors.cameras.zed_conf import SIZES

log = logging.getLogger(__name__)

LEAST_SDK = "4.2"  # the pyzed of earlier releases is built for NumPy 1
SDK_RESOLUTIONS = {"2K": "HD2K", "FHD": "HD1080", "HD": "HD720"}  # where the SDK's name is not ours
NO_FRAME = "CORRUPTED_FRAME", "CAMERA_REBOOTING"  # the warnings after which there is no good frame


class Capture(NamedTuple):
    """All that a ZED gives with one frame."""

    pair: StereoImage
    depth: DepthImage | None = None
    gyro: tuple[Imu, ...] = ()  # the readings since the frame before


def load_sdk(needed_by: str | Path = "the zed node", alternative: str = "use `backend: uvc`") -> Any:
    """Return the module pyzed.sl. Raises InputError, with this alternative, if it is absent or broken."""
    try:
        return importlib.import_module("pyzed.sl")
    except Exception as error:  # a compiled module that does not fit NumPy, CUDA or the SDK fails in many ways
        if isinstance(error, ModuleNotFoundError) and error.name in ("pyzed", "pyzed.sl"):
            cause = "it needs the ZED SDK's pyzed.sl, which is not installed"
        else:
            detail = " ".join(str(error).split())
            cause = f"it needs the ZED SDK's pyzed.sl, which fails to load ({type(error).__name__}: {detail})"
        remedy = (
            f"Install ZED SDK {LEAST_SDK} or later, and run its get_python_api.py in wayfix's environment "
            f"(PyPI's pyzed is unrelated). Or {alternative}."
        )
        raise InputError(needed_by, cause, remedy) from None


def sdk_choice(choices: Any, name: str) -> Any:
    """Return a resolution or a depth mode, of which each release of the SDK has its own."""
    if not hasattr(choices, name):
        raise InputError("the zed node", f"this ZED SDK has no mode {name}", "Choose another, or update the SDK.")
    return getattr(choices, name)


def sdk_captures(
    sl: Any,
    svo: str | None,
    resolution: str,
    fps: int,
    with_depth: bool,
    depth_mode: str = "default",
    gyro_mount: Mount | None = None,
) -> Iterator[Capture]:
    """Open the camera and yield what it captures. An SVO file plays in real time, stamped as if live.

    The IMU is read only if `gyro_mount` is given, which is the camera's mount.
    """
    parameters = sl.InitParameters()
    parameters.camera_resolution = sdk_choice(sl.RESOLUTION, SDK_RESOLUTIONS.get(resolution, resolution))
    parameters.camera_fps = fps
    parameters.coordinate_units = sl.UNIT.METER
    if not with_depth or depth_mode != "default":
        parameters.depth_mode = sdk_choice(sl.DEPTH_MODE, depth_mode if with_depth else "NONE")
    if svo:
        parameters.set_from_svo_file(svo)
        parameters.svo_real_time_mode = True
    zed = sl.Camera()
    try:
        _expect_success(zed.open(parameters))
        imu = ZedImu(sl, zed)
        for pair, depth in grab_frames(sl, zed, with_depth):
            gyro = turn_rates(imu.read(), up_by_mount(gyro_mount)) if gyro_mount else []
            capture = Capture(pair, depth, tuple(gyro))
            yield _as_if_live(capture) if svo else capture
    finally:
        zed.close()


def sdk_frames(
    sl: Any, svo: str | None, resolution: str, fps: int, with_depth: bool, depth_mode: str = "default"
) -> Iterator[tuple[StereoImage, DepthImage | None]]:
    """Yield the pair and the depth of each of `sdk_captures`."""
    for capture in sdk_captures(sl, svo, resolution, fps, with_depth, depth_mode):
        yield capture.pair, capture.depth


def grab_frames(sl: Any, zed: Any, with_depth: bool) -> Iterator[tuple[StereoImage, DepthImage | None]]:
    """Yield an open camera's rectified pairs with the SDK's stamps: in grey, or in colour and with their depth."""
    views = (sl.VIEW.LEFT, sl.VIEW.RIGHT) if with_depth else (sl.VIEW.LEFT_GRAY, sl.VIEW.RIGHT_GRAY)
    eyes = {view: sl.Mat() for view in views}
    measure = sl.Mat()
    runtime = sl.RuntimeParameters()
    camera = _camera_of(zed)
    while (outcome := zed.grab(runtime)) != sl.ERROR_CODE.END_OF_SVOFILE_REACHED:
        _expect_success(outcome)
        if outcome.name in NO_FRAME:
            continue
        if outcome != sl.ERROR_CODE.SUCCESS:  # the SDK may have changed the resolution
            camera = _camera_of(zed)
        for view, eye in eyes.items():
            _expect_success(zed.retrieve_image(eye, view))
        stamp = frame_stamp(sl, zed)
        pixels = np.hstack([np.squeeze(eye.get_data()) for eye in eyes.values()])
        if with_depth:
            _expect_success(zed.retrieve_measure(measure, sl.MEASURE.DEPTH_U16_MM))
            depth = camera.image(DepthImage, stamp, np.squeeze(measure.get_data()).copy(), "mono16")
            yield camera.stereo_image(stamp, to_bgr(pixels)), depth
        else:
            yield camera.stereo_image(stamp, pixels), None


def frame_stamp(sl: Any, zed: Any) -> int:
    """Return when the frame that was grabbed last was taken."""
    return int(zed.get_timestamp(sl.TIME_REFERENCE.IMAGE).get_nanoseconds())


def uvc_frames(
    device: str, is_file: bool, resolution: str, fps: int, rectifier: Rectifier, sensor: str, in_colour: bool = False
) -> Iterator[StereoImage]:
    """Yield rectified pairs from a camera or, in real time, from a side-by-side video."""
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    video = open_camera(device)
    try:
        if is_file:
            period = 1 / (video.get(cv2.CAP_PROP_FPS) or fps)
        else:
            period = 0.0  # the camera sets the pace
            width, height = SIZES[resolution]
            video.set(cv2.CAP_PROP_FRAME_WIDTH, 2 * width)
            video.set(cv2.CAP_PROP_FRAME_HEIGHT, height)
            video.set(cv2.CAP_PROP_FPS, fps)
        due = time.monotonic()
        while video.grab():
            due += period
            time.sleep(max(due - time.monotonic(), 0))
            stamp = time.time_ns()
            frame = video.retrieve()[1]
            if frame is None:
                continue
            if image := rectifier.rectified(StereoImage(stamp, frame, "bgr8", sensor=sensor), in_colour):
                yield image
        if not is_file:
            raise DeviceError("it gives no frames")
    finally:
        video.release()


def _as_if_live(capture: Capture) -> Capture:
    """Shift a recorded capture's stamps, so that its frame is of this moment."""
    now = time.time_ns()
    shift = now - capture.pair.stamp
    pair = replace(capture.pair, stamp=now)
    depth = replace(capture.depth, stamp=now) if capture.depth else None
    gyro = tuple(replace(reading, stamp=reading.stamp + shift) for reading in capture.gyro)
    return Capture(pair, depth, gyro)


def _camera_of(zed: Any) -> Pinhole:
    calibration = zed.get_camera_information().camera_configuration.calibration_parameters
    lens = calibration.left_cam
    return Pinhole(lens.fx, lens.fy, lens.cx, lens.cy, abs(calibration.get_camera_baseline()))


def _expect_success(outcome: Any) -> None:
    """Raise DeviceError for one of the SDK's errors, and log one of its warnings, whose codes are negative."""
    if outcome.value > 0:
        raise DeviceError(f"the SDK says {outcome.name}")
    if outcome.value < 0:
        log.warning(f"The ZED SDK warns: {outcome.name}.")

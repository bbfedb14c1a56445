"""A ZED's own recording, .svo or .svo2, which only Stereolabs' SDK can read."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.errors import DeviceError, InputError
from wayfix.core.messages import Imu, Message, StereoImage
from wayfix.core.robot import Mount, Robot
from wayfix.io.devices.zed import NO_FRAME, frame_stamp, grab_frames, load_sdk
from wayfix.io.devices.zed_imu import ImuSample, ZedImu, turn_rates, up_by_gravity
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.sensors.cameras.calibration import STEREO

log = logging.getLogger(__name__)

SVO_SUFFIXES = (".svo", ".svo2")
OPENING_FRAMES = 30  # a second or two, over which the robot's own acceleration averages out beside gravity
CLOSING_FRAMES = 3  # that are read for the last stamp; the very last may be cut off
WITHOUT_SDK = "convert the file where the SDK is: to a bag with zed-ros2-wrapper, or to a side-by-side video"


class _Overview(NamedTuple):
    """What the first and the last frames of a file tell."""

    frame_count: int
    gyro_count: int  # an estimate
    first_stamp: int
    last_stamp: int
    up: Floats  # in the left eye's optical frame


class SvoFile(Recording):
    """Rectified grey pairs with the file's own stamps, and the turn rate if the camera has an IMU.

    The file does not say how the camera was mounted, so the turn rate is taken about the direction of gravity.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._sl = load_sdk(needed_by=path, alternative=WITHOUT_SDK)

    def robot(self) -> Robot:
        return Robot(mounts={STEREO: Mount()})

    def survey(self) -> Survey:
        overview = self._overview
        streams = [Stream(STEREO, StereoImage, overview.frame_count)]
        if overview.gyro_count:
            streams.append(Stream("imu", Imu, overview.gyro_count))
        return Survey(streams, overview.first_stamp, overview.last_stamp)

    def messages(self) -> Iterator[tuple[str, Message]]:
        overview = self._overview
        with self._opened() as zed:
            imu = ZedImu(self._sl, zed)
            try:
                for pair, _ in grab_frames(self._sl, zed, with_depth=False):
                    if overview.gyro_count:
                        yield from (("imu", reading) for reading in turn_rates(imu.read(), overview.up))
                    yield STEREO, pair
            except DeviceError as error:
                log.warning(f"{self.path} is cut off or damaged part way ({error}). Everything before that is used.")

    @cached_property
    def _overview(self) -> _Overview:
        with self._opened() as zed:
            imu = ZedImu(self._sl, zed)
            stamps = []
            samples_by_frame: list[list[ImuSample]] = []
            for stamp in self._next_stamps(zed, OPENING_FRAMES):
                stamps.append(stamp)
                samples_by_frame.append(imu.read())
            if not stamps:
                raise InputError(self.path, "the ZED SDK finds no frame in it", "Check the file.")
            frame_count = max(int(zed.get_svo_number_of_frames()), len(stamps))
            zed.set_svo_position(max(frame_count - CLOSING_FRAMES, 0))
            stamps += self._next_stamps(zed, CLOSING_FRAMES)

        up = up_by_gravity([sample for samples in samples_by_frame for sample in samples])
        readings_a_frame = np.mean([len(turn_rates(samples, up)) for samples in samples_by_frame])
        return _Overview(frame_count, round(readings_a_frame * frame_count), min(stamps), max(stamps), up)

    def _next_stamps(self, zed: Any, count: int) -> Iterator[int]:
        """Grab up to so many frames, and yield the stamps of the good ones."""
        runtime = self._sl.RuntimeParameters()
        for _ in range(count):
            outcome = zed.grab(runtime)
            if outcome.value > 0:  # the end of the file, or an error
                return
            if outcome.name not in NO_FRAME:
                yield frame_stamp(self._sl, zed)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        """Open the file as a camera that gives every frame, and computes no depth."""
        parameters = self._sl.InitParameters()
        parameters.set_from_svo_file(str(self.path))
        parameters.svo_real_time_mode = False
        parameters.coordinate_units = self._sl.UNIT.METER
        parameters.depth_mode = self._sl.DEPTH_MODE.NONE
        parameters.sdk_verbose = 0  # it would print into our output
        zed = self._sl.Camera()
        try:
            outcome = zed.open(parameters)
            if outcome.value > 0:
                remedy = "Check the file with Stereolabs' ZED Explorer. The SDK also needs an NVIDIA GPU."
                raise InputError(self.path, f"the ZED SDK cannot open it ({outcome.name})", remedy)
            yield zed
        finally:
            zed.close()

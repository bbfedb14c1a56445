"""What the drivers of plain cameras share: a USB one, a network stream, or a video file."""

import time
from collections.abc import Iterator
from pathlib import Path

import cv2
from pydantic import Field

from wayfix.core.errors import DeviceError
from wayfix.core.messages import SECOND, Image
from wayfix.io.devices.camera import open_camera
from wayfix.runtime.drivers.driver import DriverSettings


class CameraSettings(DriverSettings):
    device: str = "/dev/video4"
    """A video device, a stream's URL, or a video file."""
    max_rate: float = Field(10.0, gt=0)
    """Frames a second that are sent on."""
    latency: float = Field(0.0, ge=0, le=5)
    """Seconds from the exposure until a frame has arrived, which are taken off its stamp. Film a clock to learn it."""


def camera_name(settings: CameraSettings) -> str:
    return f"the camera {settings.device.rpartition('@')[2]}"  # a URL may hold a password


def camera_obstacle(settings: CameraSettings) -> str | None:
    return None if "://" in settings.device or Path(settings.device).exists() else "it does not exist"


def camera_frames(settings: CameraSettings, size: tuple[int, int] | None = None) -> Iterator[Image | None]:
    """Yield the frames that are due, in colour, and None for each sign of life. A device is asked for the `size`."""
    capture = open_camera(settings.device)
    pause = 1 / settings.max_rate if Path(settings.device).is_file() else 0.0
    sent_at = 0.0
    try:
        if size:
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, size[0])
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])
        while capture.grab():  # every frame, or the device's queue would make them late
            stamp = time.time_ns() - round(settings.latency * SECOND)
            is_due = time.monotonic() - sent_at >= 0.95 / settings.max_rate
            if is_due and (pixels := capture.retrieve()[1]) is not None:
                sent_at = time.monotonic()
                yield Image(stamp, pixels, "bgr8")
                time.sleep(pause)
            yield None
    finally:
        capture.release()
    raise DeviceError("it gives no frames")

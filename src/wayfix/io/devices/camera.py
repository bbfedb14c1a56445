"""A USB camera, a network stream or a video file, opened so that frames are not held back."""

import os

import cv2

from wayfix.core.errors import DeviceError

CONNECTING = 10.0  # s, within which a stream must also have sent a key frame
# FFmpeg studies a stream for five seconds, and would then hand over all those old frames.
LIVE = "rtsp_flags;prefer_tcp|fflags;nobuffer|analyzeduration;1000000"


def open_camera(device: str) -> cv2.VideoCapture:
    """A decoder delays a stream by a frame for each further thread, and takes one a core unless told."""
    if "://" in device:
        os.environ.setdefault("OPENCV_FFMPEG_CAPTURE_OPTIONS", LIVE)  # a driver has its process to itself
        waits = [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, cv2.CAP_PROP_READ_TIMEOUT_MSEC]
        options = [cv2.CAP_PROP_N_THREADS, 1, *(value for key in waits for value in (key, round(1000 * CONNECTING)))]
        capture = cv2.VideoCapture(device, cv2.CAP_FFMPEG, options)
    else:
        capture = cv2.VideoCapture(int(device) if device.isdecimal() else device)
    if not capture.isOpened():
        raise DeviceError("it cannot be opened")
    return capture

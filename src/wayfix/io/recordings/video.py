"""A side-by-side stereo video. It is rectified by its receivers, from the robot file's calibration."""

from collections.abc import Iterator
from pathlib import Path

import cv2

from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND, Message, StereoImage
from wayfix.core.robot import Mount, Robot
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.sensors.cameras.calibration import STEREO
from wayfix.sensors.cameras.pinhole import to_grey

SUFFIXES = (".avi", ".mp4", ".mkv", ".mov")


class StereoVideo(Recording):
    def __init__(self, path: Path) -> None:
        self.path = path
        capture = cv2.VideoCapture(str(path))
        if not capture.grab():
            raise InputError(path, "it is not a video that OpenCV can decode", "Convert it to MJPEG or H.264.")
        self.period = round(SECOND / (capture.get(cv2.CAP_PROP_FPS) or 30))
        self.count = max(int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), 1)

    def robot(self) -> Robot:
        return Robot(mounts={STEREO: Mount()})

    def survey(self) -> Survey:
        return Survey([Stream(STEREO, StereoImage, self.count, calibrated=False)], 0, (self.count - 1) * self.period)

    def messages(self) -> Iterator[tuple[str, Message]]:
        capture = cv2.VideoCapture(str(self.path))
        stamp = 0
        while (frame := capture.read()[1]) is not None:
            yield STEREO, StereoImage(stamp, to_grey(frame))
            stamp += self.period

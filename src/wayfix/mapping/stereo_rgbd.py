"""A stereo recording as an RGB-D one, for the layers that are built from depth."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wayfix.core import se2, se3
from wayfix.core.messages import ColourImage, DepthImage, Message, StereoImage
from wayfix.core.robot import Robot
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.mapping.drive import Drive
from wayfix.sensors.cameras.calibration import Rectifier
from wayfix.sensors.cameras.depth import to_rgbd

SPACING = 0.2  # m plus twice the rad between the frames that are matched


class StereoAsRgbd(Recording):
    def __init__(self, drive: Drive) -> None:
        self._drive = drive

    def robot(self) -> Robot:
        return self._drive.robot

    def survey(self) -> Survey:
        return replace(self._drive.survey, streams=[Stream("colour", ColourImage, 0), Stream("depth", DepthImage, 0)])

    def messages(self) -> Iterator[tuple[str, Message]]:
        drive, rectifier, last = self._drive, Rectifier(self._drive.robot), None
        for frame in drive.messages():
            if isinstance(frame, StereoImage) and drive.poses and (matrix := drive.poses.at(frame.stamp)) is not None:
                pose = se3.to_planar(matrix)
                is_new = last is None or np.abs(se2.between(last, pose)) @ (1, 1, 2) >= SPACING
                if is_new and (image := rectifier.rectified(frame)):
                    last = pose
                    yield from zip(("colour", "depth"), to_rgbd(image), strict=True)

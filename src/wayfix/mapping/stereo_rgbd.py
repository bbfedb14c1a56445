"""A stereo recording played as an RGB-D one, for the layers that are built from depth.

This is kept for programs that were written against 0.3. `wayfix map site` uses `mapping.camera`.
"""

from collections.abc import Iterator
from dataclasses import replace

from wayfix.core import se3
from wayfix.core.messages import ColourImage, DepthImage, Message, StereoImage
from wayfix.core.robot import Robot
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.mapping.drive import Drive
from wayfix.mapping.motion import view_change
from wayfix.sensors.cameras.calibration import Rectifier
from wayfix.sensors.cameras.depth import to_rgbd

# The change of view between the frames that are played, in metres plus twice the radians. Dense stereo is slow.
FRAME_SPACING = 0.2


class StereoAsRgbd(Recording):
    """Gives the left eye's picture and its depth, now and then along a drive whose poses are known."""

    def __init__(self, drive: Drive) -> None:
        self._drive = drive

    def robot(self) -> Robot:
        return self._drive.robot

    def survey(self) -> Survey:
        return replace(self._drive.survey, streams=[Stream("colour", ColourImage, 0), Stream("depth", DepthImage, 0)])

    def messages(self) -> Iterator[tuple[str, Message]]:
        poses = self._drive.known_poses()
        rectifier = Rectifier(self._drive.robot)
        last_pose = None
        for frame in self._drive.messages():
            if not isinstance(frame, StereoImage):
                continue
            base = poses.at(frame.stamp)
            if base is None:
                continue
            pose = se3.to_planar(base)
            if last_pose is not None and view_change(last_pose, pose) < FRAME_SPACING:
                continue
            rectified = rectifier.rectified(frame)
            if rectified:
                last_pose = pose
                colour, depth = to_rgbd(rectified)
                yield "colour", colour
                yield "depth", depth

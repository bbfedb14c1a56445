"""The frames of a drive that become key frames. Their pictures wait in a temporary file, so memory stays flat."""

import math
import tempfile
import weakref
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import ColourImage, DepthImage, Message, StereoImage
from wayfix.core.robot import Mount
from wayfix.mapping.drive import Drive
from wayfix.mapping.views import FeatureFrame
from wayfix.sensors.cameras.calibration import RGBD, STEREO, Rectifier
from wayfix.sensors.cameras.rgbd import RgbdFrames
from wayfix.sensors.keyframes.view import CameraView

# A frame is kept once the view has changed by this much since the last: the radians turned, plus the distance driven
# over the depth of the scene. Each point is then seen in several key frames.
KEY_FRAME_SPACING = 0.13
USUAL_DEPTH = 2.0  # m, of a scene in which nothing has a depth

MAX_WAITING = 8  # views whose features are still to be found, and whose pictures are in memory meanwhile

NO_PIXELS = np.empty((0, 0), np.uint8)


def camera_of(drive: Drive) -> str | None:
    """Return the name of the camera that a drive is mapped by. Stereo is preferred, as it sees further."""
    if StereoImage in drive.kinds():
        return STEREO
    return RGBD if {ColourImage, DepthImage} <= drive.kinds() else None


class KeyViews:
    """Give it a drive's pictures, each with the base's pose. Then read it as a list of views."""

    def __init__(self, drive: Drive) -> None:
        self._robot = drive.robot
        self._uses_stereo = camera_of(drive) == STEREO
        self._rectifier = Rectifier(drive.robot)
        self._rgbd_frames = RgbdFrames(drive.robot)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it is closed when this object goes)
        weakref.finalize(self, self._file.close)
        self._stored: list[
            tuple[int, CameraView]
        ] = []  # each view's place in the file, and the view without its pixels
        self._feature_finder = ThreadPoolExecutor(1)  # SIFT is a third of the work of reading, and runs beside it
        self._frames: list[Future[FeatureFrame]] = []
        self._last_pose: Floats | None = None
        self._scene_depth = USUAL_DEPTH

    def takes(self, message: Message) -> bool:
        """Return whether a message is from the camera that is mapped."""
        return isinstance(message, StereoImage if self._uses_stereo else ColourImage | DepthImage)

    def add(self, image: Message, pose: Floats) -> None:
        """Keep a picture if the view has changed enough."""
        if not self._is_due(pose):
            return
        view = self._view_of(image)
        if view:
            self._keep(view)
            self._last_pose = pose

    @cached_property
    def frames(self) -> list[FeatureFrame]:
        """What stays in memory of each view. Ask only when all have been added."""
        self._feature_finder.shutdown()
        return [frame.result() for frame in self._frames]

    def __len__(self) -> int:
        return len(self._stored)

    def __getitem__(self, index: int) -> CameraView:
        place, empty = self._stored[index]
        self._file.seek(place)
        grey, right, depth = (np.load(self._file) for _ in range(3))
        given_depth = replace(empty.depth, pixels=depth)
        return replace(empty, grey=grey, right=right if right.size else None, given_depth=given_depth)

    def __iter__(self) -> Iterator[CameraView]:
        return (self[index] for index in range(len(self)))

    def geometry(self, index: int) -> CameraView:
        """Return a view without its pictures, which is enough for its poses."""
        return self._stored[index][1]

    def _keep(self, view: CameraView) -> None:
        depths = view.depth.pixels[view.depth.pixels > 0]
        self._scene_depth = float(np.median(depths)) / 1000 if len(depths) else USUAL_DEPTH
        if len(self._frames) >= MAX_WAITING:
            self._frames[-MAX_WAITING].result()
        self._frames.append(self._feature_finder.submit(lambda: FeatureFrame(view.stamp, view.features, view.to_base)))
        place = self._file.seek(0, 2)
        for pixels in (view.grey, NO_PIXELS if view.right is None else view.right, view.depth.pixels):
            np.save(self._file, pixels)
        empty = replace(view, grey=NO_PIXELS, right=None, given_depth=replace(view.depth, pixels=NO_PIXELS))
        self._stored.append((place, empty))

    def _is_due(self, pose: Floats) -> bool:
        if self._last_pose is None:
            return True
        forward, left, turn = se2.between(self._last_pose, pose).tolist()
        return bool(math.hypot(forward, left) / self._scene_depth + abs(turn) >= KEY_FRAME_SPACING)

    def _view_of(self, image: Message) -> CameraView | None:
        """Return the view that an image makes or completes. A camera with no mount stands for the base."""
        if isinstance(image, StereoImage):
            pair = self._rectifier.rectified(image)
            return CameraView.of_stereo(pair, self._robot.mounts.get(pair.sensor, Mount())) if pair else None
        assert isinstance(image, ColourImage | DepthImage)
        self._rgbd_frames.add(image)
        frame = self._rgbd_frames.take()
        if not frame:
            return None
        colour, depth = frame
        return CameraView.of_rgbd(colour, depth, self._robot.mounts.get(depth.sensor or RGBD, Mount()))

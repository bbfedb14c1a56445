"""A bag's image topics as our image messages."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from wayfix.core.arrays import Bytes
from wayfix.core.messages import (
    DECIMALS,
    SECOND,
    CameraImage,
    ColourImage,
    DepthImage,
    Message,
    OverheadImage,
    StereoImage,
)
from wayfix.io.recordings.bag_contents import Contents
from wayfix.io.recordings.bag_lenses import lens_topics
from wayfix.io.recordings.bag_topics import OVERHEAD
from wayfix.io.recordings.zed_frames import nominal_baseline
from wayfix.io.recordings.zed_raw import lacks_rectified_view, raw_rig
from wayfix.io.recordings.zed_topics import zed_picture
from wayfix.io.ros.images import to_camera_info, to_pixels
from wayfix.sensors.cameras.calibration import CAMERA, STEREO
from wayfix.sensors.cameras.camera_info import CameraInfo, rig_of
from wayfix.sensors.cameras.lens import Lens
from wayfix.sensors.cameras.pinhole import Pinhole, to_grey
from wayfix.sensors.cameras.rig import Rig

log = logging.getLogger(__name__)

TOGETHER = SECOND // 200  # ns between the stamps of two eyes that are one pair
MOST_WAITING = 5  # frames of one eye that wait for the other's
NO_DEPTH = 65535  # as 0 is
UNKNOWN_CAMERA = Pinhole(0.0, 0.0, 0.0, 0.0)


class BagCameras:
    """Converts pictures. A camera with no camera_info sends them without one, and robot.yaml's calibration is used."""

    def __init__(self, path: Path, contents: Contents, roles: dict[str, str]) -> None:
        self._path = path
        self._contents = contents
        self._topics = roles
        self._infos = self._read_infos()
        self._waiting: dict[str, list[tuple[int, Bytes]]] = {"left": [], "right": []}
        self._lens: Lens | None = None  # of the plain camera
        self.rig = self._find_rig()
        """The stereo camera's calibration; None if the bag has none."""

    def convert(self, role: str, topic: str, message: Any, stamp: int) -> tuple[str, Message] | None:
        """Return a ROS image's stream and our message. Returns None if it is unusable, or waits for the other eye."""
        try:
            pixels = to_pixels(message)
        except ValueError as error:
            log.warning(f"A frame on {topic} is skipped: {error}.")
            return None

        if role in ("stereo", "left", "right"):
            grey = to_grey(pixels)
            eyes = np.array_split(grey, 2, axis=1) if role == "stereo" else self._pair(role, stamp, grey)
            pair = self._stereo_image(topic, stamp, *eyes) if eyes else None
            return (STEREO, pair) if pair else None
        if role == "overhead":
            name = match[1] if (match := OVERHEAD.fullmatch(topic)) else ""
            return role, OverheadImage(stamp, pixels, "bgr8" if pixels.ndim == 3 else "mono8", sensor=name)

        if role == CAMERA:
            return self._camera_image(topic, stamp, to_grey(pixels))

        camera = self._infos[role].camera if role in self._infos else UNKNOWN_CAMERA
        if role == "depth":
            return role, camera.image(DepthImage, stamp, np.where(pixels == NO_DEPTH, 0, pixels), "mono16")
        if pixels.ndim == 3:
            return role, camera.image(ColourImage, stamp, pixels, "bgr8")
        return role, camera.image(ColourImage, stamp, to_grey(pixels), "mono8")

    def _camera_image(self, topic: str, stamp: int, grey: Bytes) -> tuple[str, Message] | None:
        """Return a plain camera's picture, undistorted if the bag has its calibration."""
        if CAMERA not in self._infos:
            return CAMERA, CameraImage(stamp, grey)
        height, width = grey.shape
        if not (self._lens and self._lens.size == (width, height)):
            self._lens = _lens_of(self._infos[CAMERA], is_rectified="rect" in topic).for_size(width, height, topic)
        if not self._lens:
            return None
        return CAMERA, self._lens.camera.image(CameraImage, stamp, self._lens.undistorted(grey), "mono8")

    def _read_infos(self) -> dict[str, CameraInfo]:
        """Return the usable camera_info of each role."""
        infos = {}
        for role, name in lens_topics(self._contents, self._topics).items():
            try:
                info = to_camera_info(self._contents.topics[name].first)
            except ValidationError:
                picture = self._topics.get(role) or self._topics["stereo"]
                log.warning(f"{self._path}: the camera_info of {picture} is not of a pinhole camera, and is not used.")
                continue
            if info.camera.fx > 0:
                infos[role] = info
        return infos

    def _find_rig(self) -> Rig | None:
        topic = self._topics.get("stereo") or self._topics.get("right", "")
        zed = zed_picture(topic)
        left = self._infos.get("left")
        right = self._infos.get("right")
        if zed and zed.view == "stereo" and zed.is_rectified:
            left, right = self._complete_infos(topic, left, right)
        if not (left and right and right.projection_matrix[3]):
            return None
        source = Path(f"{self._path} ({topic})")
        if zed and not zed.is_rectified and lacks_rectified_view(left, right):
            return raw_rig(left, right, self._first_eyes(), source)
        return rig_of(left, right, source)

    def _complete_infos(
        self, topic: str, left: CameraInfo | None, right: CameraInfo | None
    ) -> tuple[CameraInfo | None, CameraInfo | None]:
        """Make one rectified eye's camera_info from the other's, as the two differ only by the baseline."""
        if right and not left:
            left = _shifted(right, baseline=0.0)
        if left and not right:
            right = _shifted(left, nominal_baseline(self._contents.frames, self._contents.topics[topic].frame))
        if not (right and right.projection_matrix[3]):
            log.warning(
                f"{self._path}: {topic} needs the camera_info of both eyes. Record them too, or give them as files "
                "with --robot. The factory file does not fit pictures that are rectified already."
            )
        return left, right

    def _first_eyes(self) -> list[Bytes]:
        """Return the first left and right picture in grey, or nothing if they cannot be decoded."""
        names = [self._topics[role] for role in ("stereo", "left", "right") if role in self._topics]
        try:
            pictures = [to_grey(to_pixels(self._contents.topics[name].first)) for name in names]
        except ValueError:
            return []
        return np.array_split(pictures[0], 2, axis=1) if "stereo" in self._topics else pictures

    def _pair(self, role: str, stamp: int, eye: Bytes) -> list[Bytes]:
        """Return the left and the right eye if the other one has come. Else keep this one, and return nothing."""
        other_role = "right" if role == "left" else "left"
        others = self._waiting[other_role]
        partner = next((pixels for then, pixels in others if abs(then - stamp) <= TOGETHER), None)
        if partner is None:
            self._waiting[role] = [*self._waiting[role], (stamp, eye)][-MOST_WAITING:]
            return []
        self._waiting[other_role] = [(then, pixels) for then, pixels in others if then > stamp + TOGETHER]
        return [eye, partner] if role == "left" else [partner, eye]

    def _stereo_image(self, topic: str, stamp: int, left: Bytes, right: Bytes) -> StereoImage | None:
        """Put the eyes side by side, rectified if the bag has their calibration."""
        shape = self.rig.size[::-1] if self.rig else left.shape
        if left.shape != shape or right.shape != shape:
            log.warning(f"The frames on {topic} differ in size from their pair or their camera_info.")
            return None
        if self.rig is None:
            return StereoImage(stamp, np.hstack([left, right]))
        pixels = np.hstack([left, right]) if "rect" in topic else self.rig.rectify(left, right)
        camera = replace(self.rig.camera, baseline=round(self.rig.camera.baseline, DECIMALS))
        return camera.stereo_image(stamp, pixels)


def _lens_of(info: CameraInfo, *, is_rectified: bool) -> Lens:
    """ROS describes a rectified picture by the projection matrix, and a raw one by the rest."""
    lens = Lens.of(info)
    fx, _, cx, _, _, fy, cy, *_ = info.projection_matrix
    if not is_rectified:
        return lens
    return Lens(Pinhole(fx, fy, cx, cy) if fx > 0 else lens.camera, size=lens.size)


def _shifted(info: CameraInfo, baseline: float) -> CameraInfo:
    """Return the camera_info of the same rectified lens, so many metres to the right of the left eye."""
    projection = list(info.projection_matrix)
    projection[3] = -projection[0] * baseline
    return info.model_copy(update={"projection_matrix": projection})

"""The tags that any of the robot's cameras sees, as directions that no longer depend on its lens."""

import logging
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import CameraImage, Image, StereoImage
from wayfix.core.robot import Mount, Robot
from wayfix.sensors.cameras.calibration import CAMERA, RGBD, STEREO, Rectifier
from wayfix.sensors.cameras.lens import Lens, read_lens
from wayfix.sensors.cameras.pinhole import Pinhole, optical_to_base, to_grey
from wayfix.sensors.markers.detector import TagDetector
from wayfix.site.markers import TagId

log = logging.getLogger(__name__)

CORNER_NOISE = 0.3  # pixels
CORNER_NOISE_SHARE = 0.002  # of the tag's side in the picture, as paper is not quite flat and no lens is quite known


class Camera(NamedTuple):
    name: str
    mount: Mount
    is_mount_known: bool
    """If not, it is taken to be at the base's origin, at any height and nearly level."""


class TagView(NamedTuple):
    tag: TagId
    corners: Floats
    """Bottom left, bottom right, top right and top left as it hangs, as x / z and y / z in the optical frame."""
    noise: float
    """Of each of those numbers."""


class TagFrame(NamedTuple):
    """All the tags in one picture."""

    stamp: int
    camera: Camera
    views: list[TagView]


class TagCameras:
    def __init__(self, robot: Robot, families: Collection[str]) -> None:
        self._robot = robot
        self._detector = TagDetector(families)
        self._rectifier = Rectifier(robot)
        self._lenses: dict[str, Lens] = {}

    def look(self, image: Image) -> TagFrame | None:
        """Return the tags in a picture, or None, with a warning, if it cannot be used. Of a pair, the left eye's."""
        camera = self._camera_of(image)
        if isinstance(image, StereoImage):
            pair = self._rectifier.rectified(image)
            if not pair:
                return None
            image = pair
            grey = pair.pixels[:, : pair.pixels.shape[1] // 2]
        else:
            grey = to_grey(image.pixels, image.encoding)
        lens = Lens(Pinhole.of(image)) if image.fx > 0 else self._calibrated_lens(camera.name, grey.shape)
        if not lens:
            return None

        views = []
        for tag, pixels in self._detector.detect(grey):
            corners = _from_bottom_left(lens.directions(pixels), camera.mount)
            side = float(np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1).max())
            views.append(
                TagView(tag, corners, float(np.hypot(CORNER_NOISE / lens.camera.fx, CORNER_NOISE_SHARE * side)))
            )
        return TagFrame(image.stamp, camera, views)

    def _camera_of(self, image: Image) -> Camera:
        """Return the camera by its name in the robot file. A folder of photos may be from one of either name."""
        robot = self._robot
        if image.sensor or isinstance(image, StereoImage | CameraImage):
            name = image.sensor.lower() or (STEREO if isinstance(image, StereoImage) else CAMERA)
        else:
            described = robot.mounts if image.fx > 0 else robot.calibrations
            name = CAMERA if CAMERA in described and RGBD not in described else RGBD
        return Camera(name, robot.mounts.get(name, Mount()), name in robot.mounts)

    def _calibrated_lens(self, name: str, shape: tuple[int, ...]) -> Lens | None:
        if name not in self._lenses:
            self._lenses[name] = read_lens(self._robot.calibration(name)[0])
        height, width = shape
        return self._lenses[name].for_size(width, height, name)


def _from_bottom_left(corners: Floats, mount: Mount) -> Floats:
    """Return anticlockwise corners from the lowest edge on. So a tag may hang with any of its sides up."""
    rays = np.column_stack([corners, np.ones(4)]) @ optical_to_base(mount)[:3, :3].T
    bearings = np.unwrap(np.arctan2(rays[:, 1], rays[:, 0]))
    rightwards = bearings - np.roll(bearings, -1)  # The lower edge runs to the right, and the upper one to the left.
    return np.roll(corners, -int(np.argmax(rightwards - np.roll(rightwards, 2))), axis=0)

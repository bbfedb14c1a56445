"""From whatever a stereo camera sends to a rectified grey pair."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Bytes
from wayfix.core.errors import InputError
from wayfix.core.messages import StereoImage
from wayfix.core.robot import Robot
from wayfix.sensors.cameras.camera_info import read_camera_info_pair
from wayfix.sensors.cameras.pinhole import Pinhole, to_bgr, to_grey
from wayfix.sensors.cameras.rig import ANY_BASELINE, Rig
from wayfix.sensors.cameras.row_offset import RowOffset
from wayfix.sensors.cameras.zed_conf import read_zed_conf

log = logging.getLogger(__name__)

# The cameras' names, unless their images give others.
STEREO = "stereo"
RGBD = "rgbd"
CAMERA = "camera"
MARK = "mark"  # the mount of the disc that overhead cameras look for

MIN_SIDE = 64  # pixels of an eye. A smaller one has no room for the patches that are matched.


def read_rigs(paths: Sequence[Path]) -> list[Rig]:
    """Read a rig for each resolution from a ZED's .conf, or one from a left and a right camera_info file."""
    if len(paths) == 2:
        return [read_camera_info_pair(*paths)]
    if paths[0].suffix.lower() in (".yaml", ".yml"):
        raise InputError(paths[0], "a stereo camera needs two camera_info files", "Give [left.yaml, right.yaml].")
    return read_zed_conf(paths[0])


class Rectifier:
    """Rectifies by the calibration, and then by the offset between the eyes' rows that the pictures still show."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._rigs: dict[str, list[Rig]] = {}
        self._row_offsets: dict[str, RowOffset] = {}

    def rigs(self, sensor: str) -> list[Rig]:
        if sensor not in self._rigs:
            self._rigs[sensor] = read_rigs(self._robot.calibration(sensor))
        return self._rigs[sensor]

    def rectified(self, image: StereoImage, in_colour: bool = False) -> StereoImage | None:
        """Return the pair with its eyes on the same rows; or None, with a warning, if it cannot be used."""
        sensor = image.sensor or STEREO
        pixels = (to_bgr if in_colour else to_grey)(image.pixels, image.encoding)
        calibrated = self._by_calibration(image, pixels, sensor)
        if calibrated is None:
            return None
        camera, pair = calibrated
        if sensor not in self._row_offsets:
            self._row_offsets[sensor] = RowOffset(sensor)
        return camera.stereo_image(image.stamp, self._row_offsets[sensor].corrected(image.stamp, pair), sensor)

    def _by_calibration(self, image: StereoImage, pixels: Bytes, sensor: str) -> tuple[Pinhole, Bytes] | None:
        """Return the rectified camera and pixels. An image that states its camera is rectified already."""
        height, width = pixels.shape[:2]
        if width % 2 or min(width // 2, height) < MIN_SIDE:
            log.warning(f"A frame of {width} x {height} is not two eyes side by side; such frames are skipped.")
            return None
        if image.fx > 0 and not ANY_BASELINE[0] <= image.baseline <= ANY_BASELINE[1]:
            log.warning(
                f"The calibration of {sensor} gives a baseline of {image.baseline:g} m; its frames are skipped."
            )
            return None
        if image.fx > 0:
            return Pinhole.of(image), np.ascontiguousarray(pixels)
        rigs = self.rigs(sensor)
        for rig in rigs:
            if rig.size == (width // 2, height):
                return rig.camera, rig.rectify(*np.hsplit(pixels, 2))
        sizes = " or ".join(f"{2 * rig.size[0]} x {rig.size[1]}" for rig in rigs)
        log.warning(f"A frame of {width} x {height} is skipped: the calibration {rigs[0].path} is for {sizes}.")
        return None

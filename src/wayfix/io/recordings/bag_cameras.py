"""A bag's image topics as our image messages."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from wayfix.core.messages import DECIMALS, SECOND, ColourImage, DepthImage, Message, OverheadImage, StereoImage
from wayfix.io.recordings.bag_contents import Contents
from wayfix.io.recordings.bag_topics import OVERHEAD, info_topic
from wayfix.io.ros.reading import to_camera_info, to_pixels
from wayfix.sensors.cameras.camera_info import CameraInfo, rig_of
from wayfix.sensors.cameras.pinhole import Pinhole, to_grey

log = logging.getLogger(__name__)

TOGETHER = SECOND // 200  # between the stamps of two eyes


class BagCameras:
    """A camera with no camera_info sends its frames without one, and robot.yaml's calibration is used."""

    def __init__(self, path: Path, contents: Contents, roles: dict[str, str]) -> None:
        self._topics, self._infos = roles, dict[str, CameraInfo]()
        for role in roles.keys() & {"left", "right", "colour", "depth"}:
            if topic := contents.topics.get(info_topic(roles[role])):
                try:
                    info = to_camera_info(topic.first)
                    self._infos |= {role: info} if info.camera.fx > 0 else {}
                except ValidationError:
                    log.warning(
                        f"{path}: the camera_info of {roles[role]} is not of a pinhole camera, and is not used."
                    )
        self.rig = None
        if {"left", "right"} <= self._infos.keys() and self._infos["right"].projection_matrix[3]:
            self.rig = rig_of(self._infos["left"], self._infos["right"], Path(f"{path} ({roles['right']})"))
        self._waiting: dict[str, list[tuple[int, np.ndarray]]] = {"left": [], "right": []}

    def convert(self, role: str, topic: str, message: Any, stamp: int) -> tuple[str, Message] | None:
        try:
            pixels = to_pixels(message)
        except ValueError as error:
            log.warning(f"A frame on {topic} is skipped: {error}.")
            return None
        if role == "overhead":
            name = match[1] if (match := OVERHEAD.fullmatch(topic)) else ""
            return role, OverheadImage(stamp, pixels, "bgr8" if pixels.ndim == 3 else "mono8", sensor=name)
        if role in self._waiting:
            pair = self._pair(role, stamp, to_grey(pixels))
            return ("stereo", pair) if pair else None
        camera = self._infos[role].camera if role in self._infos else Pinhole(0.0, 0.0, 0.0, 0.0)
        if role == "depth":
            return role, camera.image(DepthImage, stamp, np.where(pixels == 65535, 0, pixels), "mono16")
        pixels, encoding = (pixels, "bgr8") if pixels.ndim == 3 else (to_grey(pixels), "mono8")
        return role, camera.image(ColourImage, stamp, pixels, encoding)

    def _pair(self, role: str, stamp: int, eye: np.ndarray) -> StereoImage | None:
        others = self._waiting["right" if role == "left" else "left"]
        partner = next((pixels for then, pixels in others if abs(then - stamp) <= TOGETHER), None)
        if partner is None:
            self._waiting[role] = [*self._waiting[role][-4:], (stamp, eye)]
            return None
        others[:] = [entry for entry in others if entry[0] > stamp + TOGETHER]
        eyes = (eye, partner) if role == "left" else (partner, eye)
        if {eye.shape, partner.shape} != {self.rig.size[::-1] if self.rig else eye.shape}:
            log.warning(f"The frames on {self._topics[role]} differ in size from their pair or their camera_info.")
            return None
        if self.rig is None:
            return StereoImage(stamp, np.hstack(eyes))
        camera = replace(self.rig.camera, baseline=round(self.rig.camera.baseline, DECIMALS))
        return camera.stereo_image(stamp, np.hstack(eyes) if "rect" in self._topics[role] else self.rig.rectify(*eyes))

"""ROS camera_info files, alone or as a stereo pair."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field

from wayfix.core.errors import InputError
from wayfix.core.files.documents import read_document
from wayfix.core.settings import Settings
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.sensors.cameras.rig import ANY_BASELINE, ZED_BASELINE, Eye, Rig, check_baseline
from wayfix.sensors.cameras.zed_conf import SIZES

MAX_SIDE = 8192  # pixels. No camera has more, so a larger size is a damaged file.


def _data(matrix: Any) -> Any:
    if not isinstance(matrix, dict):
        return matrix
    return {str(key).lower(): value for key, value in matrix.items()}.get("data")


Matrix = Annotated[list[float], BeforeValidator(_data)]  # {rows, cols, data}, or the list alone


class CameraInfo(Settings):
    model_config = ConfigDict(extra="ignore")

    image_width: int = Field(ge=16, le=MAX_SIDE)
    image_height: int = Field(ge=16, le=MAX_SIDE)
    camera_matrix: Matrix = Field(min_length=9, max_length=9)
    distortion_model: Literal["plumb_bob", "rational_polynomial", "equidistant", ""] = "plumb_bob"
    distortion_coefficients: Matrix = Field(default_factory=list, max_length=8)
    rectification_matrix: Matrix = Field([1, 0, 0, 0, 1, 0, 0, 0, 1], min_length=9, max_length=9)
    projection_matrix: Matrix = Field([0] * 12, min_length=12, max_length=12)
    depth_units_per_metre: float | None = Field(None, gt=0)

    @property
    def camera(self) -> Pinhole:
        """The lens before rectification."""
        return Pinhole(*(self.camera_matrix[i] for i in (0, 4, 2, 5)))

    @property
    def eye(self) -> Eye:
        fisheye = self.distortion_model == "equidistant"
        distortion = np.array([*self.distortion_coefficients, *[0.0] * 8][: 4 if fisheye else 8])
        return Eye(self.camera.matrix(), distortion, np.reshape(self.rectification_matrix, (3, 3)), fisheye)


def read_camera_info(path: Path) -> CameraInfo:
    document = read_document(path)
    info = document.parse(CameraInfo)
    if min(info.camera.fx, info.camera.fy) <= 0:
        raise InputError(
            path, "the focal length is not above 0", "Calibrate the camera.", document.place(["camera_matrix"])
        )
    return info


def rig_of(left: CameraInfo, right: CameraInfo, path: Path, zed: bool = False) -> Rig:
    """Return the rig that two eyes' calibrations describe. `path` is for the errors."""
    size = left.image_width, left.image_height
    fx, _, cx, shift, _, fy, cy, *_ = right.projection_matrix
    if size != (right.image_width, right.image_height) or fx <= 0 or not np.isclose(fx, left.projection_matrix[0]):
        remedy = "Use the left and the right file of one stereo calibration."
        raise InputError(path, "the two eyes' calibrations differ in size or projection", remedy)
    baseline = (left.projection_matrix[3] - shift) / fx
    check_baseline(path, baseline, ZED_BASELINE if zed else ANY_BASELINE)
    return Rig(path, size, (left.eye, right.eye), Pinhole(fx, fy, cx, cy, baseline))


def read_camera_info_pair(left: Path, right: Path) -> Rig:
    """Read a rig from two files. A pair at one of the ZED's resolutions is held to a ZED's baseline."""
    left_info = read_camera_info(left)
    right_info = read_camera_info(right)
    is_zed = (left_info.image_width, left_info.image_height) in SIZES.values()
    return rig_of(left_info, right_info, right, zed=is_zed)

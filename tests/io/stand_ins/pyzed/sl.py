"""A stand-in for pyzed.sl that plays "SVO files" which are a signature and then a NumPy archive.

The archive has `pairs` (grey, side by side), their `stamps`, the `lens` (fx, fy, cx, cy and the baseline in metres),
and `imu`: rows of a stamp, three rates in degrees a second and three accelerations, in the optical frame.
"""

import enum
import io
from pathlib import Path
from types import SimpleNamespace

import numpy as np

ERROR_CODE = enum.Enum(
    "ERROR_CODE",
    {"SUCCESS": 0, "FAILURE": 1, "SENSORS_NOT_AVAILABLE": 6, "INVALID_SVO_FILE": 11, "END_OF_SVOFILE_REACHED": 14},
)
VIEW = enum.Enum("VIEW", "LEFT_GRAY RIGHT_GRAY LEFT RIGHT")
RESOLUTION = enum.Enum("RESOLUTION", "HD720")
DEPTH_MODE = enum.Enum("DEPTH_MODE", "NONE NEURAL")
UNIT = enum.Enum("UNIT", "MILLIMETER METER")
TIME_REFERENCE = enum.Enum("TIME_REFERENCE", "IMAGE CURRENT")
MEASURE = enum.Enum("MEASURE", "DEPTH_U16_MM")
RuntimeParameters = object
SIGNATURE = b"SVO"


def _timestamp(nanoseconds):
    return SimpleNamespace(get_nanoseconds=lambda: int(nanoseconds))


class InitParameters:
    __slots__ = (
        "camera_fps",
        "camera_resolution",
        "coordinate_units",
        "depth_mode",
        "path",
        "sdk_verbose",
        "svo_real_time_mode",
    )

    def set_from_svo_file(self, path):
        self.path = path


class Mat:
    def get_data(self):
        return self.data


class SensorsData:
    def __init__(self, row=None):
        self.row = row

    def get_imu_data(self):
        return SimpleNamespace(
            is_available=True,
            timestamp=_timestamp(self.row[0]),
            get_angular_velocity=lambda: self.row[1:4].tolist(),
            get_linear_acceleration=lambda: self.row[4:7].tolist(),
        )


class Camera:
    def open(self, parameters):
        data = Path(parameters.path).read_bytes()
        if not data.startswith(SIGNATURE):
            return ERROR_CODE.INVALID_SVO_FILE
        with np.load(io.BytesIO(data.removeprefix(SIGNATURE))) as archive:
            self.file = dict(archive)
        self.unit = 1.0 if parameters.coordinate_units is UNIT.METER else 1000.0
        self.position = -1
        return ERROR_CODE.SUCCESS

    def close(self):
        pass

    def grab(self, runtime):
        self.position += 1
        if self.position >= len(self.file["stamps"]):
            return ERROR_CODE.END_OF_SVOFILE_REACHED
        return ERROR_CODE.SUCCESS if self.position < len(self.file["pairs"]) else ERROR_CODE.FAILURE

    def get_svo_number_of_frames(self):
        return len(self.file["stamps"])

    def set_svo_position(self, frame):
        self.position = frame - 1

    def get_timestamp(self, reference):
        return _timestamp(self.file["stamps"][self.position])

    def get_camera_information(self):
        fx, fy, cx, cy, baseline = self.file["lens"].tolist()
        lens = SimpleNamespace(fx=fx, fy=fy, cx=cx, cy=cy)
        calibration = SimpleNamespace(left_cam=lens, get_camera_baseline=lambda: baseline * self.unit)
        return SimpleNamespace(camera_configuration=SimpleNamespace(calibration_parameters=calibration))

    def retrieve_image(self, mat, view):
        eye = np.hsplit(self.file["pairs"][self.position], 2)["RIGHT" in view.name]
        mat.data = eye if "GRAY" in view.name else np.dstack([eye] * 4)
        return ERROR_CODE.SUCCESS

    def retrieve_measure(self, mat, measure):
        mat.data = np.full_like(np.hsplit(self.file["pairs"][0], 2)[0], 1500, np.uint16)
        return ERROR_CODE.SUCCESS

    def get_sensors_data(self, sensors, reference):
        rows = self.file["imu"]
        if not len(rows) or reference is not TIME_REFERENCE.IMAGE:
            return ERROR_CODE.SENSORS_NOT_AVAILABLE
        sensors.row = rows[np.abs(rows[:, 0] - self.file["stamps"][self.position]).argmin()]
        return ERROR_CODE.SUCCESS

    def get_sensors_data_batch(self, batch):
        """Each batch begins with the last sample of the one before."""
        rows = self.file["imu"]
        since = self.file["stamps"][max(self.position - 1, 0)]
        until = self.file["stamps"][self.position]
        batch += [SensorsData(row) for row in rows if since <= row[0] <= until]
        return ERROR_CODE.SUCCESS if len(rows) else ERROR_CODE.SENSORS_NOT_AVAILABLE

"""A ZED's IMU as a gyro, through Stereolabs' SDK.

The SDK gives degrees a second, about the axes of the coordinate system that the camera was opened with. We keep its
default, `IMAGE`, which is the left eye's optical frame: x right, y down and z forward.
"""

from typing import Any, NamedTuple

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Imu
from wayfix.core.robot import Mount
from wayfix.sensors.cameras.pinhole import optical_to_base

MOST_READINGS = 4  # for each frame. The IMU's 400 samples a second are averaged down, so that they crowd out no frame.
LONGEST_OVERLAP = SECOND  # ns by which batches may repeat samples; a longer step back is a clock that was set
LEAST_GRAVITY = 7.0  # m/s^2; an accelerometer that feels less is not working


class ImuSample(NamedTuple):
    """One measurement, in the left eye's optical frame."""

    stamp: int
    angular_velocity: Floats  # rad/s
    acceleration: Floats  # m/s^2; at rest it points up


class ZedImu:
    """Reads the IMU of an open camera. The first ZED has none, and gives no samples."""

    def __init__(self, sl: Any, zed: Any) -> None:
        self._sl = sl
        self._zed = zed
        self._last_stamp = 0

    def read(self) -> list[ImuSample]:
        """Return the new samples that go with the frame that was grabbed last."""
        samples = []
        for sensors in self._all_since_last_frame() or self._nearest_to_frame():
            imu = sensors.get_imu_data()
            stamp = int(imu.timestamp.get_nanoseconds())
            is_repeated = 0 <= self._last_stamp - stamp < LONGEST_OVERLAP
            if not imu.is_available or not stamp or is_repeated:
                continue
            self._last_stamp = stamp
            angular_velocity = np.radians(np.array(imu.get_angular_velocity(), float))
            acceleration = np.array(imu.get_linear_acceleration(), float)
            if np.isfinite([angular_velocity, acceleration]).all():
                samples.append(ImuSample(stamp, angular_velocity, acceleration))
        return samples

    def _all_since_last_frame(self) -> list[Any]:
        """Return the SDK's batch of samples, which its older releases do not offer."""
        batch: list[Any] = []
        if hasattr(self._zed, "get_sensors_data_batch"):
            self._zed.get_sensors_data_batch(batch)
        return batch

    def _nearest_to_frame(self) -> list[Any]:
        sensors = self._sl.SensorsData()
        outcome = self._zed.get_sensors_data(sensors, self._sl.TIME_REFERENCE.IMAGE)
        return [sensors] if outcome == self._sl.ERROR_CODE.SUCCESS else []


def turn_rates(samples: list[ImuSample], up: Floats) -> list[Imu]:
    """Return one frame's samples as a few turn rates about `up`, a unit vector in the left eye's optical frame."""
    if not samples:
        return []
    readings = []
    for indices in np.array_split(range(len(samples)), min(len(samples), MOST_READINGS)):
        group = [samples[index] for index in indices]
        stamp = sum(sample.stamp for sample in group) // len(group)
        angular_velocity = np.mean([sample.angular_velocity for sample in group], axis=0)
        readings.append(Imu(stamp, float(up @ angular_velocity)))
    return readings


def up_by_mount(mount: Mount) -> Floats:
    """Return the base's z axis in the optical frame of a camera with this mount."""
    return optical_to_base(mount)[2, :3]


def up_by_gravity(samples: list[ImuSample]) -> Floats:
    """Return the mean direction against gravity. A camera that feels none is taken to be level."""
    force = np.mean([sample.acceleration for sample in samples], axis=0) if samples else np.zeros(3)
    strength = np.linalg.norm(force)
    return np.asarray(force / strength) if strength > LEAST_GRAVITY else up_by_mount(Mount())

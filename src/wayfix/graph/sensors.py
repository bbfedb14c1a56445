"""The sensors that a program can push to a pipeline, and their streams."""

from collections.abc import Sequence

from wayfix.core.errors import InputError, choose_from
from wayfix.core.messages import (
    BeaconReading,
    CameraImage,
    ColourImage,
    DepthImage,
    GnssFix,
    Imu,
    Message,
    Odometry,
    OverheadImage,
    PointCloud,
    Scan,
    Sightings,
    StereoImage,
)

STREAM_KINDS: dict[str, type[Message]] = {
    "wheels": Odometry,
    "imu": Imu,
    "lidar": Scan,
    "rear_lidar": Scan,
    "cloud": PointCloud,
    "stereo": StereoImage,
    "colour": ColourImage,
    "depth": DepthImage,
    "camera": CameraImage,
    "beacons": BeaconReading,
    "sightings": Sightings,
    "gnss": GnssFix,
    "overhead": OverheadImage,
}
# The names of `wayfix init --sensors` that differ from their streams'.
STREAMS_OF_SENSOR = {
    "zed": ["stereo"],
    "rgbd": ["colour", "depth"],
    "ceiling": ["overhead"],
    "gps": ["gnss"],
    "gyro": ["imu"],
}


def streams_of(sensors: Sequence[str] | str) -> list[str]:
    """Return the streams of these sensors. A text holds their names with commas between."""
    names = sensors.split(",") if isinstance(sensors, str) else sensors
    if not names:
        raise InputError("sensors", "it names none", 'Give some, such as ["lidar", "wheels"].')
    streams = []
    for name in (str(name).strip().lower() for name in names):
        if name not in STREAM_KINDS and name not in STREAMS_OF_SENSOR:
            remedy = choose_from(name, [*STREAM_KINDS, *STREAMS_OF_SENSOR])
            raise InputError("sensors", f"'{name}' is not a sensor that wayfix knows", remedy)
        streams += STREAMS_OF_SENSOR.get(name, [name])
    return list(dict.fromkeys(streams))

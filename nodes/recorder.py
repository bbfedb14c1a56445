"""Records the sensors as MCAP with standard ROS 2 messages. Trouble with the disk stops only the recording."""

import logging
import shutil
import time
from pathlib import Path

from pydantic import Field

import wayfix
from wayfix import (
    BeaconReading,
    ColourImage,
    DepthImage,
    GnssFix,
    Imu,
    Odometry,
    OverheadImage,
    PointCloud,
    Scan,
    Sightings,
    StereoImage,
)
from wayfix.library import McapWriter, Message, Rectifier, time_name

log = logging.getLogger("wayfix.recorder")

FLUSH_PERIOD = 0.4  # s


class Settings(wayfix.Settings):
    folder: Path = Path("recordings")
    """On the robot each start makes a file in here, named by the time. A replay writes recording.mcap."""
    keep_free: float = Field(200, ge=0)
    """Megabytes of the disk that are left for others."""


class Operator(wayfix.Operator):
    inputs = {
        "imu": Imu,
        "wheels": Odometry,
        "lidar": Scan,
        "rear_lidar": Scan,
        "cloud": PointCloud,
        "stereo": StereoImage,
        "colour": ColourImage,
        "depth": DepthImage,
        "gnss": GnssFix,
        "beacons": BeaconReading,
        "sightings": Sightings,
        "overhead": OverheadImage,
        "*": OverheadImage,
    }
    optional = tuple(inputs)
    can_wait = True
    settings: Settings

    def open(self) -> None:
        self.path = Path("recording.mcap") if self.replaying else self.settings.folder / f"{time_name()}.mcap"
        self.rectifier, self.flushed = Rectifier(self.robot), 0.0
        self.writer: McapWriter | None = None
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.writer = McapWriter(self.path, self.robot)
        except OSError as error:
            self.give_up(error)

    def on_other(self, port: str, message: Message | None) -> None:
        message = self.rectifier.rectified(message) if isinstance(message, StereoImage) else message
        try:
            if self.writer and message:
                self.writer.add(port, message)
        except OSError as error:
            self.give_up(error)

    def tick(self) -> None:
        if self.writer and time.monotonic() - self.flushed > FLUSH_PERIOD:
            self.flushed = time.monotonic()
            try:
                self.writer.flush()
                if shutil.disk_usage(self.path).free < self.settings.keep_free * 1e6:
                    self.close()
                    log.warning(f"The recording {self.path} has stopped: the disk is nearly full.")
            except OSError as error:
                self.give_up(error)

    def close(self) -> None:
        try:
            if self.writer:
                self.writer.close()
            self.writer = None
        except OSError as error:
            self.give_up(error)

    def give_up(self, error: OSError) -> None:
        log.warning(f"The recording {self.path} has stopped: {error.strerror}. What was written can be replayed.")
        if self.writer:
            self.writer.abandon()
        self.writer = None


if __name__ == "__main__":
    Operator.run()

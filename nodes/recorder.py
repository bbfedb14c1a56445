"""Records the sensors, and what the robot is told, as MCAP. Trouble with the disk stops only the recording."""

from pathlib import Path

from pydantic import Field

import wayfix
from wayfix import (
    BeaconReading,
    CameraImage,
    ColourImage,
    DepthImage,
    GnssFix,
    Imu,
    NewMap,
    Odometry,
    OverheadImage,
    PointCloud,
    Reset,
    Scan,
    Sightings,
    StereoImage,
)
from wayfix.library import LiveRecording, Message, Transcript, time_name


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
        "camera": CameraImage,
        "gnss": GnssFix,
        "beacons": BeaconReading,
        "sightings": Sightings,
        "overhead": OverheadImage,
        "map": NewMap,
        "reset": Reset,
        "*": OverheadImage,
    }
    optional = tuple(inputs)
    can_wait = True
    settings: Settings

    def open(self) -> None:
        path = Path("recording.mcap") if self.replaying else self.settings.folder / f"{time_name()}.mcap"
        self.recording = LiveRecording(path, self.robot, self.settings.keep_free)
        self.transcript = Transcript(None if self.replaying or self.restarts else self.shared.start_as_reset())
        self.resets: list[Reset] = []

    def on_reset(self, reset: Reset) -> None:
        """Hold it until the others of its lot are written. It has reached the localizers later than its stamp says."""
        self.resets.append(reset)

    def on_other(self, port: str, message: Message) -> None:
        for stream, entry in self.transcript.add(port, message):
            self.recording.add(stream, entry)

    def tick(self) -> None:
        for reset in self.resets:
            self.on_other("reset", reset)
        self.resets.clear()
        self.recording.flush()

    def close(self) -> None:
        self.recording.close()


if __name__ == "__main__":
    Operator.run()

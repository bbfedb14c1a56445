"""A fixed colour camera: a USB one, or a network stream."""

import time
from collections.abc import Iterator
from pathlib import Path

from pydantic import Field

from wayfix import OverheadImage
from wayfix.library import SECOND, DeviceError, Driver, DriverSettings, open_camera


class Settings(DriverSettings):
    name: str = ""
    """In the site's cameras.yaml. Without it, the name of the input that it is wired to."""
    device: str = "/dev/video4"
    """A video device, a stream's URL, or a video file."""
    max_rate: float = Field(10.0, gt=0)
    """Frames a second that are sent on."""
    latency: float = Field(0.0, ge=0, le=5)
    """Seconds from the exposure until a frame has arrived, which are taken off its stamp. Film a clock to learn it."""


class Operator(Driver):
    outputs = {"overhead": OverheadImage}
    settings: Settings

    def device(self) -> str:
        return f"the camera {self.settings.device.rpartition('@')[2]}"  # a URL may hold a password

    def obstacle(self) -> str | None:
        return None if "://" in self.settings.device or Path(self.settings.device).exists() else "it does not exist"

    def read(self) -> Iterator[tuple[str, OverheadImage] | None]:
        capture, sent = open_camera(self.settings.device), 0.0
        pause = 1 / self.settings.max_rate if Path(self.settings.device).is_file() else 0.0
        try:
            while capture.grab():  # every frame, or the device's queue would make them late
                stamp = time.time_ns() - round(self.settings.latency * SECOND)
                due = time.monotonic() - sent >= 0.95 / self.settings.max_rate
                if due and (pixels := capture.retrieve()[1]) is not None:
                    sent = time.monotonic()
                    yield "overhead", OverheadImage(stamp, pixels, "bgr8", sensor=self.settings.name)
                    time.sleep(pause)
                yield None
        finally:
            capture.release()
        raise DeviceError("it gives no frames")


if __name__ == "__main__":
    Operator.run()

"""What the two drivers of a ZED share."""

from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar, Literal

from pydantic import Field

from wayfix.core.messages import DepthImage, StereoImage
from wayfix.io.devices.port import why_not
from wayfix.io.devices.zed import load_sdk, sdk_frames, uvc_frames
from wayfix.runtime.drivers.driver import Driver, DriverSettings
from wayfix.sensors.cameras.calibration import STEREO, Rectifier


class ZedSettings(DriverSettings):
    backend: Literal["uvc", "sdk"] = "uvc"
    """`uvc` needs no SDK or GPU, but a calibration in robot.yaml. `sdk` needs Stereolabs' pyzed.sl."""
    device: str = Field("/dev/video0", coerce_numbers_to_str=True)
    """For `uvc`: the camera's path or number."""
    file: Path | None = None
    """Play this instead of the camera: a video for `uvc`, an SVO file for `sdk`."""
    resolution: Literal["2K", "FHD", "HD", "VGA"] = "HD"
    """2208, 1920, 1280 or 672 pixels wide for an eye."""
    fps: int = Field(30, ge=1, le=120)
    """Frames a second."""


class ZedDriver(Driver):
    sensor: ClassVar[str] = STEREO
    settings: ZedSettings

    def setup(self) -> None:
        self.sdk = load_sdk() if self.settings.backend == "sdk" else None
        self.rectifier = Rectifier(self.robot)
        if not self.sdk and self.sensor in self.robot.calibrations:
            self.rectifier.rigs(self.sensor)  # a mistake in it should show now, not at the first frame

    def device(self) -> str:
        return f"the {self.sensor} camera on {self.settings.file or ('USB' if self.sdk else self.settings.device)}"

    def obstacle(self) -> str | None:
        settings = self.settings
        if settings.file and not settings.file.exists():
            return "there is no such file"
        if self.sdk:
            return None
        absent = None if settings.file or settings.device.isdecimal() else why_not(settings.device)
        uncalibrated = self.sensor not in self.robot.calibrations
        return absent or (f"robot.yaml has no calibration for `{self.sensor}`" if uncalibrated else None)

    def frames(self, with_depth: bool) -> Iterator[tuple[StereoImage, DepthImage | None]]:
        """Only the SDK brings a depth of its own."""
        settings, file = self.settings, str(self.settings.file or "")
        if self.sdk:
            return sdk_frames(self.sdk, file, settings.resolution, settings.fps, with_depth)
        source = file or settings.device, bool(file), settings.resolution, settings.fps
        return ((frame, None) for frame in uvc_frames(*source, self.rectifier, self.sensor))

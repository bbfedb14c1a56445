"""What the two drivers of a ZED share."""

from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from wayfix.core.messages import DepthImage, StereoImage
from wayfix.io.devices.port import why_not
from wayfix.io.devices.zed import SDK_RESOLUTIONS, load_sdk, sdk_choice, sdk_frames, uvc_frames
from wayfix.runtime.drivers.driver import Driver, DriverSettings
from wayfix.sensors.cameras.calibration import STEREO, Rectifier
from wayfix.sensors.cameras.zed_conf import SIZES

FIRST_OPENING = 3600.0  # s: the SDK fits its depth networks to the GPU when it first uses them


class ZedSettings(DriverSettings):
    backend: Literal["uvc", "sdk"] = "uvc"
    """`uvc` needs no SDK or GPU, but a calibration in robot.yaml. `sdk` needs Stereolabs' pyzed.sl."""
    device: str = Field("/dev/video0", coerce_numbers_to_str=True)
    """For `uvc`: the camera's path or number."""
    file: Path | None = None
    """Play this instead of the camera: a video for `uvc`, an SVO file for `sdk`."""
    resolution: Literal["2K", "FHD", "HD", "VGA", "HD1200", "SVGA", "AUTO"] = "HD"
    """2208, 1920, 1280 or 672 pixels wide for an eye. With `sdk` also a ZED X's `HD1200` and `SVGA`, and `AUTO`."""
    fps: int = Field(30, ge=1, le=120)
    """Frames a second."""
    depth_mode: Literal["default", "PERFORMANCE", "QUALITY", "ULTRA", "NEURAL_LIGHT", "NEURAL", "NEURAL_PLUS"] = (
        "default"
    )
    """For `rgbd` with `sdk`: one of the SDK's, such as `NEURAL_LIGHT`."""

    @model_validator(mode="after")
    def _uvc_has_it(self) -> Self:
        if self.backend == "uvc" and self.resolution not in SIZES:
            raise ValueError(f"the resolution {self.resolution} needs `backend: sdk`")
        return self


class ZedDriver(Driver):
    sensor: ClassVar[str] = STEREO
    settings: ZedSettings

    def setup(self) -> None:
        self.sdk = load_sdk() if self.settings.backend == "sdk" else None
        self.rectifier = Rectifier(self.robot)
        if self.sdk:
            self.opening, resolution = FIRST_OPENING, self.settings.resolution
            sdk_choice(self.sdk.RESOLUTION, SDK_RESOLUTIONS.get(resolution, resolution))
            if self.settings.depth_mode != "default":
                sdk_choice(self.sdk.DEPTH_MODE, self.settings.depth_mode)
        elif self.sensor in self.robot.calibrations:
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
        """Only the SDK brings a depth of its own. With depth, the frames are in colour."""
        settings, file = self.settings, str(self.settings.file or "")
        if self.sdk:
            return sdk_frames(self.sdk, file, settings.resolution, settings.fps, with_depth, settings.depth_mode)
        source = file or settings.device, bool(file), settings.resolution, settings.fps
        return ((frame, None) for frame in uvc_frames(*source, self.rectifier, self.sensor, with_depth))

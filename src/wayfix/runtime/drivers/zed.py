"""The base class of the two drivers of a ZED camera: the one for stereo pairs, and the one for colour with depth."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from wayfix.core.messages import DepthImage, StereoImage
from wayfix.core.robot import Mount
from wayfix.io.devices.port import why_not
from wayfix.io.devices.zed import SDK_RESOLUTIONS, Capture, load_sdk, sdk_captures, sdk_choice, uvc_frames
from wayfix.runtime.drivers.driver import Driver, DriverSettings
from wayfix.sensors.cameras.calibration import STEREO, Rectifier
from wayfix.sensors.cameras.zed_conf import SIZES

# Seconds to wait for the SDK's first frame. It optimizes its depth networks for the GPU when it first uses them.
SDK_FIRST_FRAME_TIMEOUT = 3600.0

DepthMode = Literal["default", "PERFORMANCE", "QUALITY", "ULTRA", "NEURAL_LIGHT", "NEURAL", "NEURAL_PLUS"]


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
    depth_mode: DepthMode = "default"
    """For `rgbd` with `sdk`: one of the SDK's, such as `NEURAL_LIGHT`."""

    @model_validator(mode="after")
    def _check_resolution(self) -> Self:
        if self.backend == "uvc" and self.resolution not in SIZES:
            raise ValueError(f"the resolution {self.resolution} needs `backend: sdk`")
        return self


class ZedDriver(Driver):
    """Reads a ZED as a plain USB camera (UVC), or through Stereolabs' SDK. A subclass sends on its `captures`."""

    sensor: ClassVar[str] = STEREO
    """The camera's name in robot.yaml."""
    settings: ZedSettings

    def setup(self) -> None:
        self.sdk = load_sdk() if self.settings.backend == "sdk" else None
        self.rectifier = Rectifier(self.robot)
        if self.sdk:
            self.opening = SDK_FIRST_FRAME_TIMEOUT
            _check_sdk_offers(self.sdk, self.settings)
        elif self.sensor in self.robot.calibrations:
            self.rectifier.rigs(self.sensor)  # so that a mistake in the calibration shows before the first frame

    def device(self) -> str:
        connection = "USB" if self.sdk else self.settings.device
        return f"the {self.sensor} camera on {self.settings.file or connection}"

    def obstacle(self) -> str | None:
        settings = self.settings
        if settings.file and not settings.file.exists():
            return "there is no such file"
        if self.sdk:  # it finds the camera and its calibration by itself
            return None
        opens_device_path = not settings.file and not settings.device.isdecimal()
        if opens_device_path and (problem := why_not(settings.device)):
            return problem
        if self.sensor not in self.robot.calibrations:
            return f"robot.yaml has no calibration for `{self.sensor}`"
        return None

    def captures(self, with_depth: bool) -> Iterator[Capture]:
        """Return the rectified stereo pairs as they come, each with what else the camera gives.

        With `with_depth` the pairs are in colour. Only the SDK gives a depth image; with UVC the caller computes one.
        Only the SDK gives the gyro's readings too, and only if the output `imu` is listened to.
        """
        settings = self.settings
        file = str(settings.file or "")
        if self.sdk:
            is_gyro_heard = "imu" in self._placement.published
            return sdk_captures(
                self.sdk,
                svo=file,
                resolution=settings.resolution,
                fps=settings.fps,
                with_depth=with_depth,
                depth_mode=settings.depth_mode,
                gyro_mount=self.robot.mounts.get(self.sensor, Mount()) if is_gyro_heard else None,
            )
        pairs = uvc_frames(
            device=file or settings.device,
            is_file=bool(file),
            resolution=settings.resolution,
            fps=settings.fps,
            rectifier=self.rectifier,
            sensor=self.sensor,
            in_colour=with_depth,
        )
        return (Capture(pair) for pair in pairs)

    def frames(self, with_depth: bool) -> Iterator[tuple[StereoImage, DepthImage | None]]:
        """Return the pair and the depth image of each of `captures`."""
        return ((capture.pair, capture.depth) for capture in self.captures(with_depth))


def _check_sdk_offers(sdk: Any, settings: ZedSettings) -> None:
    """Raise an error if this version of the SDK lacks the resolution or the depth mode."""
    resolution = SDK_RESOLUTIONS.get(settings.resolution, settings.resolution)
    sdk_choice(sdk.RESOLUTION, resolution)
    if settings.depth_mode != "default":
        sdk_choice(sdk.DEPTH_MODE, settings.depth_mode)

"""A ZED stereo camera, an SVO file or a side-by-side video, as rectified grey pairs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from pydantic import Field

from wayfix import StereoImage
from wayfix.cameras.calibration import STEREO, Rectifier
from wayfix.devices.zed import load_sdk, sdk_frames, uvc_frames
from wayfix.runtime.driver import Driver, DriverSettings


class Settings(DriverSettings):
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


class Operator(Driver):
    outputs = {"stereo": StereoImage}
    settings: Settings

    def setup(self) -> None:
        self.sdk = load_sdk() if self.settings.backend == "sdk" else None
        self.rectifier = Rectifier(self.robot)
        if not self.sdk and STEREO in self.robot.calibrations:
            self.rectifier.rigs(STEREO)  # a mistake in it should show now, not at the first frame

    def device(self) -> str:
        return f"the stereo camera on {self.settings.file or ('USB' if self.sdk else self.settings.device)}"

    def read(self) -> Iterator[tuple[str, StereoImage]]:
        settings, file = self.settings, str(self.settings.file or "")
        if self.sdk:
            frames = sdk_frames(self.sdk, file, settings.resolution, settings.fps)
        else:
            frames = uvc_frames(file or settings.device, bool(file), settings.resolution, settings.fps, self.rectifier)
        return (("stereo", frame) for frame in frames)


if __name__ == "__main__":
    Operator.run()

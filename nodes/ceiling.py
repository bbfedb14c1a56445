"""A fixed colour camera: a USB one, or a network stream."""

from collections.abc import Iterator

from wayfix import OverheadImage
from wayfix.library import CameraSettings, Driver, camera_frames, camera_name, camera_obstacle


class Settings(CameraSettings):
    name: str = ""
    """In the site's cameras.yaml. Without it, the name of the input that it is wired to."""


class Operator(Driver):
    outputs = {"overhead": OverheadImage}
    settings: Settings

    def device(self) -> str:
        return camera_name(self.settings)

    def obstacle(self) -> str | None:
        return camera_obstacle(self.settings)

    def read(self) -> Iterator[tuple[str, OverheadImage] | None]:
        for frame in camera_frames(self.settings):
            if frame:
                yield "overhead", OverheadImage(frame.stamp, frame.pixels, "bgr8", sensor=self.settings.name)
            else:
                yield None


if __name__ == "__main__":
    Operator.run()

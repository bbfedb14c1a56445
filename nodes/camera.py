"""One plain camera on the robot: a USB one, or a network stream. It needs a calibration in robot.yaml."""

from collections.abc import Iterator

from wayfix import CameraImage
from wayfix.library import CameraSettings, Driver, camera_frames, camera_name, camera_obstacle, read_lens, to_grey


class Settings(CameraSettings):
    sensor: str = "camera"
    """The name of its mount and its calibration in robot.yaml."""


class Operator(Driver):
    outputs = {"camera": CameraImage}
    settings: Settings

    def setup(self) -> None:
        self.robot.mount(self.settings.sensor)

    def device(self) -> str:
        return camera_name(self.settings)

    def obstacle(self) -> str | None:
        if self.settings.sensor.lower() not in self.robot.calibrations:
            return f"robot.yaml needs its camera_info file, as `calibrations: {{{self.settings.sensor}: FILE}}`"
        return camera_obstacle(self.settings)

    def read(self) -> Iterator[tuple[str, CameraImage] | None]:
        """Send each picture grey and undistorted, so that a recording of it needs no calibration."""
        name = self.settings.sensor
        calibrated = read_lens(self.robot.calibration(name)[0])
        lens = None
        for frame in camera_frames(self.settings, calibrated.size):
            if frame:
                lens = lens or calibrated.for_size(frame.pixels.shape[1], frame.pixels.shape[0], name)
            if not (frame and lens):
                yield None
                continue
            pixels = lens.undistorted(to_grey(frame.pixels))
            camera = lens.camera
            yield "camera", CameraImage(frame.stamp, pixels, "mono8", camera.fx, camera.fy, camera.cx, camera.cy, name)


if __name__ == "__main__":
    Operator.run()

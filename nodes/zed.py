"""A ZED stereo camera, an SVO file or a side-by-side video, as rectified grey pairs. With `sdk`, its IMU is a gyro."""

from collections.abc import Iterator

from wayfix import Imu, StereoImage
from wayfix.library import ZedDriver


class Operator(ZedDriver):
    outputs = {"stereo": StereoImage, "imu": Imu}

    def read(self) -> Iterator[tuple[str, StereoImage | Imu]]:
        for capture in self.captures(with_depth=False):
            for reading in capture.gyro:
                yield "imu", reading
            yield "stereo", capture.pair


if __name__ == "__main__":
    Operator.run()

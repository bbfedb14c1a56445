"""A ZED as a depth camera: the SDK's depth, or with `uvc` our own on the CPU. Its name in robot.yaml is `rgbd`."""

from collections.abc import Iterator

from wayfix import ColourImage, DepthImage, Imu
from wayfix.library import RGBD, ZedDriver, left_eye, to_rgbd


class Operator(ZedDriver):
    outputs = {"colour": ColourImage, "depth": DepthImage, "imu": Imu}
    sensor = RGBD

    def read(self) -> Iterator[tuple[str, ColourImage | DepthImage | Imu]]:
        for capture in self.captures(with_depth=True):
            for reading in capture.gyro:
                yield "imu", reading
            if capture.depth:
                colour = left_eye(capture.pair)
                depth = capture.depth
            else:
                colour, depth = to_rgbd(capture.pair)
            yield "colour", colour
            yield "depth", depth


if __name__ == "__main__":
    Operator.run()

"""A ZED as a depth camera: the SDK's depth, or with `uvc` our own on the CPU. Its name in robot.yaml is `rgbd`."""

from collections.abc import Iterator

from wayfix import ColourImage, DepthImage
from wayfix.library import RGBD, ZedDriver, left_eye, to_rgbd


class Operator(ZedDriver):
    outputs = {"colour": ColourImage, "depth": DepthImage}
    sensor = RGBD

    def read(self) -> Iterator[tuple[str, ColourImage | DepthImage]]:
        for frame, depth in self.frames(with_depth=True):
            yield from zip(self.outputs, (left_eye(frame), depth) if depth else to_rgbd(frame), strict=True)


if __name__ == "__main__":
    Operator.run()

"""A ZED stereo camera, an SVO file or a side-by-side video, as rectified grey pairs."""

from collections.abc import Iterator

from wayfix import StereoImage
from wayfix.library import ZedDriver


class Operator(ZedDriver):
    outputs = {"stereo": StereoImage}

    def read(self) -> Iterator[tuple[str, StereoImage]]:
        return (("stereo", frame) for frame, _ in self.frames(with_depth=False))


if __name__ == "__main__":
    Operator.run()

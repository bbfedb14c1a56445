"""KITTI odometry and EuRoC folders."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import ConfigDict, Field

from wayfix.core.arrays import Bytes, Floats
from wayfix.core.errors import InputError
from wayfix.core.files.documents import read_document
from wayfix.core.files.images import read_image
from wayfix.core.files.text import read_lines
from wayfix.core.messages import Message, StereoImage
from wayfix.core.numerals import parse_stamp, split_values
from wayfix.core.robot import Mount, Robot
from wayfix.core.settings import Settings
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.sensors.cameras.calibration import STEREO
from wayfix.sensors.cameras.camera_info import MAX_SIDE, Matrix
from wayfix.sensors.cameras.pinhole import Pinhole, to_grey
from wayfix.sensors.cameras.rig import Rig, check_baseline

log = logging.getLogger(__name__)


class _StereoFolder(Recording):
    """Neither format says where the base is, so it is taken to be the left eye, looking forward."""

    frames: list[tuple[int, Path, Path]]
    camera: Pinhole
    size: tuple[int, int] | None = None

    def robot(self) -> Robot:
        return Robot(mounts={STEREO: Mount()})

    def survey(self) -> Survey:
        stamps = [stamp for stamp, _, _ in self.frames]
        return Survey([Stream(STEREO, StereoImage, len(stamps))], min(stamps), max(stamps))

    def messages(self) -> Iterator[tuple[str, Message]]:
        for stamp, *paths in self.frames:
            try:
                eyes = [self._read(path) for path in paths]
            except InputError as error:
                log.warning(f"{error.source}: {error.cause}. The frame is skipped.")
                continue
            yield STEREO, self.camera.stereo_image(stamp, self._join(*eyes))

    def _join(self, left: Bytes, right: Bytes) -> Bytes:
        return np.hstack([left, right])

    def _read(self, path: Path) -> Bytes:
        image = to_grey(read_image(path, MAX_SIDE**2))
        height, width = image.shape
        self.size = self.size or (width, height)
        if (width, height) != self.size:
            raise InputError(path, f"it is {width} x {height}, not {self.size[0]} x {self.size[1]}", "")
        return image


class KittiFolder(_StereoFolder):
    def __init__(self, folder: Path) -> None:
        first = 0 if (folder / "image_0").is_dir() else 2  # the grey pair, else the colour pair
        left, right = (_eye_folder(folder / f"image_{first + side}") for side in (0, 1))
        self.camera = _kitti_camera(folder / "calib.txt", first)
        stamps = _kitti_times(folder / "times.txt")
        names = sorted({path.name for eye in (left, right) for path in eye.iterdir() if path.stem.isdecimal()})
        if not names:
            raise InputError(left, "it holds no images", "They are named by their number: 000000.png.")
        numbers = [int(Path(name).stem) for name in names]
        if len(stamps) <= numbers[-1] - numbers[0]:
            cause = f"it has {len(stamps)} times for {numbers[-1] - numbers[0] + 1} frames"
            raise InputError(folder / "times.txt", cause, "Give a time for each frame.")
        offset = 0 if numbers[-1] < len(stamps) else numbers[0]  # an excerpt may keep its frames' numbers
        self.frames = [(stamps[n - offset], left / name, right / name) for n, name in zip(numbers, names, strict=True)]


class EurocFolder(_StereoFolder):
    def __init__(self, folder: Path) -> None:
        cameras = [_eye_folder(folder / name) for name in ("cam0", "cam1")]
        left, right = (read_document(camera / "sensor.yaml").parse(_EurocSensor) for camera in cameras)
        between = np.linalg.pinv(np.reshape(right.t_bs, (4, 4))) @ np.reshape(left.t_bs, (4, 4))
        path = cameras[1] / "sensor.yaml"
        self.size = left.resolution
        self.rig = Rig.from_extrinsics(path, self.size, [left.lens, right.lens], between[:3, :3], between[:3, 3])
        self.camera = self.rig.camera
        check_baseline(path, self.camera.baseline)
        lefts, rights = (_euroc_index(camera / "data.csv") for camera in cameras)
        self.frames = [
            (stamp, cameras[0] / "data" / name, cameras[1] / "data" / rights.get(stamp, name))
            for stamp, name in lefts.items()
        ]

    def _join(self, left: Bytes, right: Bytes) -> Bytes:
        return self.rig.rectify(left, right)


class _EurocSensor(Settings):
    model_config = ConfigDict(extra="ignore")

    t_bs: Matrix = Field(min_length=16, max_length=16)
    resolution: tuple[int, int]
    intrinsics: tuple[float, float, float, float]
    distortion_model: Literal["radial-tangential", "radtan"]
    distortion_coefficients: list[float] = Field(min_length=4, max_length=5)

    @property
    def lens(self) -> tuple[Floats, Floats]:
        return Pinhole(*self.intrinsics).matrix(), np.array(self.distortion_coefficients)


def _eye_folder(folder: Path) -> Path:
    if not folder.is_dir():
        raise InputError(folder, "this eye's folder is missing", "A stereo recording needs both eyes.")
    return folder


def _kitti_camera(path: Path, first: int) -> Pinhole:
    rows = {line.partition(":")[0].strip().upper(): (n, line.partition(":")[2]) for n, line in read_lines(path)}
    projections = []
    for name in (f"P{first}", f"P{first + 1}"):
        number, text = rows.get(name, (0, ""))
        try:
            projections.append(np.array(split_values(text), float).reshape(12))
            if not (np.isfinite(projections[-1]).all() and min(projections[-1][[0, 5]]) > 0):
                raise ValueError
        except ValueError:
            cause = f"{name} is not a projection matrix"
            remedy = f"Give `{name}:` and twelve numbers."
            raise InputError(path, cause, remedy, f"line {number}" if number else "") from None
    left, right = (projection.tolist() for projection in projections)
    camera = Pinhole(left[0], left[5], left[2], left[6], (left[3] - right[3]) / left[0])
    check_baseline(path, camera.baseline)
    return camera


def _kitti_times(path: Path) -> list[int]:
    stamps: list[int] = []
    for number, line in read_lines(path):
        try:
            title = not stamps and line.lstrip()[:1].isalpha()
            stamps += [parse_stamp(line.strip(' ;"\t\n'))] if line.strip(" ;\t\n") and not title else []
        except ValueError as error:
            raise InputError(path, str(error), "Give one time a line.", f"line {number}") from None
    return stamps


def _euroc_index(path: Path) -> dict[int, str]:
    index = {}
    for number, line in read_lines(path):
        stamp, _, name = (part.strip().strip('"') for part in line.replace(";", ",").partition(","))
        if stamp.isdecimal() and len(stamp) < 20 and name:
            index[int(stamp)] = name
        elif index and stamp:
            raise InputError(path, "expected nanoseconds and a file name", "Correct the line.", f"line {number}")
    if not index:
        raise InputError(path, "it lists no frames", "Give lines of `nanoseconds,file name`.")
    return index

"""A mapping drive: a recording, its robot, and perhaps its poses."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from wayfix.core import se3
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import Image, Imu, Message, Odometry, PointCloud, Scan
from wayfix.core.robot import Mount, Robot, read_robot
from wayfix.estimation.odometry.correction import Correction
from wayfix.estimation.odometry.gyro import Gyro
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.poses import Poses, read_known_poses
from wayfix.io.recordings.recording import Recording, Survey
from wayfix.mapping.motion import view_change
from wayfix.sensors.cameras.calibration import RGBD
from wayfix.sensors.cameras.pinhole import OPTICAL_TO_BODY, optical_to_base

Kind = TypeVar("Kind", bound=Image)


@dataclass(frozen=True)
class Drive:
    name: Path
    recording: Recording
    robot: Robot
    poses: Poses | None
    on_progress: Callable[[float], None] = lambda _: None

    @classmethod
    def open(
        cls,
        path: Path,
        topics: Mapping[str, str],
        poses: Path | None,
        robot: Path | None,
        on_progress: Callable[[float], None],
    ) -> "Drive":
        given, known = read_robot(robot) if robot else Robot(), read_known_poses(poses) if poses else None
        recording = open_recording(path, topics, given.axle)
        return cls(path, recording, recording.robot().updated(given), known, on_progress)

    @cached_property
    def survey(self) -> Survey:
        return self.recording.survey()

    def kinds(self) -> set[type[Message]]:
        return {stream.kind for stream in self.survey.streams}

    @cached_property
    def laser(self) -> type[Scan] | type[PointCloud] | None:
        """A planar laser comes before a 3-D one."""
        return Scan if Scan in self.kinds() else PointCloud if PointCloud in self.kinds() else None

    def messages(self) -> Iterator[Message]:
        """With the robot file's wheel scales and delays applied, and with a gyro's heading in the odometry."""
        survey, correction, gyro = self.survey, Correction(self.robot), Gyro() if Imu in self.kinds() else None
        for _, message in self.recording.messages():
            self.on_progress((message.stamp - survey.first_stamp) / max(survey.last_stamp - survey.first_stamp, 1))
            corrected = correction.apply(message)
            if gyro and isinstance(corrected, Imu):
                yield from [turned] if (turned := gyro.add_imu(corrected)) and self.laser else ()
            else:
                yield gyro.add_wheels(corrected) if gyro and isinstance(corrected, Odometry) else corrected

    def known_poses(self) -> Poses:
        """Return the poses, or raise an `InputError` that asks for them."""
        if not self.poses:
            raise InputError(self.name, "a recording needs its poses", "Give --poses FILE.tum, such as a replay's.")
        return self.poses

    def frames(self, kind: type[Kind], spacing: float) -> Iterator[tuple[Kind, Floats]]:
        """Yield images of one kind, each with its optical frame on the map as 4 x 4.

        `spacing` is the least change of view between them, in metres plus twice the radians.
        """
        if kind not in self.kinds():
            name_of_kind = kind.__name__.removesuffix("Image").lower()
            raise InputError(self.name, f"it has no {name_of_kind} images", "Record some.")
        poses = self.known_poses()
        last_pose = None
        for image in self.messages():
            if not isinstance(image, kind):
                continue
            camera = poses.at(image.stamp)
            if camera is None:
                continue
            if poses.of_base:
                camera = camera @ optical_to_base(self.robot.mounts.get(image.sensor or RGBD, Mount()))
            pose = on_floor(camera)
            if last_pose is None or view_change(last_pose, pose) >= spacing:
                last_pose = pose
                yield image, camera
        if last_pose is None:
            raise InputError(self.name, "no image has a pose", "Check that the poses are on the recording's clock.")


def on_floor(camera: Floats) -> Floats:
    """Return the planar pose of an optical frame: where it is, and which way it looks."""
    return se3.to_planar(camera @ OPTICAL_TO_BODY.T)

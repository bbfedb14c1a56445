"""A drive to map or calibrate from: a recording, its robot, the user's dataflow, and perhaps its poses."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from wayfix.core import se3
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import Image, Message, PointCloud, Scan
from wayfix.core.robot import Mount, Robot, read_robot
from wayfix.estimation.odometry.correction import Correction
from wayfix.graph.options import Options
from wayfix.graph.plan import robot_of_dataflow
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.poses import Poses, read_known_poses
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.mapping.motion import view_change
from wayfix.runtime.steps import Step, steps_of
from wayfix.sensors.cameras.calibration import RGBD
from wayfix.sensors.cameras.pinhole import OPTICAL_TO_BODY, optical_to_base

Kind = TypeVar("Kind", bound=Image)


@dataclass(frozen=True)
class Drive:
    name: Path
    """The file that errors speak of."""
    recording: Recording
    robot: Robot
    poses: Poses | None
    """On the map, where they are known already."""
    on_progress: Callable[[float], None] = lambda _: None
    """Called with the share of the recording that has been read."""
    options: Options = field(default_factory=Options)
    """The dataflow that operators are taken from, and the changes to its settings."""

    @classmethod
    def open(
        cls,
        path: Path,
        topics: Mapping[str, str],
        poses: Path | None,
        robot: Path | None,
        on_progress: Callable[[float], None],
        dataflow: Path | None = None,
        settings: Sequence[str] = (),
    ) -> "Drive":
        """Open a recording. The other arguments are the flags --topic, --poses, --robot, --dataflow and --set.

        As in a replay, --robot overrules what the recording states, which overrules the robot file of the dataflow.
        """
        options = Options(dataflow=dataflow, robot=robot, set=list(settings))
        given = read_robot(robot) if robot else Robot()
        fallback = robot_of_dataflow(options)
        known_poses = read_known_poses(poses) if poses else None
        recording = open_recording(path, topics, given.axle or fallback.axle)
        stated = fallback.updated(recording.robot()).updated(given)
        return cls(path, recording, stated, known_poses, on_progress, options)

    @cached_property
    def survey(self) -> Survey:
        return self.recording.survey()

    def kinds(self) -> set[type[Message]]:
        """Return the kinds of message that the recording holds."""
        return {stream.kind for stream in self.survey.streams}

    def streams(self, *kinds: type[Message]) -> list[Stream]:
        """Return the recording's streams of these kinds."""
        return [stream for stream in self.survey.streams if stream.kind in kinds]

    @cached_property
    def laser(self) -> type[Scan] | type[PointCloud] | None:
        """The kind of laser message to map from. A planar laser is preferred to a 3-D one."""
        if Scan in self.kinds():
            return Scan
        if PointCloud in self.kinds():
            return PointCloud
        return None

    def with_default_mounts(self, sensors: Iterable[str]) -> "Drive":
        """Return this drive with each of these sensors at the base's origin, unless it has a mount already."""
        mounts = {sensor: Mount() for sensor in sensors} | self.robot.mounts
        return self._with_same_recording(robot=self.robot.model_copy(update={"mounts": mounts}))

    def with_poses(self, poses: Poses) -> "Drive":
        return self._with_same_recording(poses=poses)

    def steps(self) -> Iterator[Step]:
        """Yield the recording's steps, for operators. Those apply the robot file's corrections themselves."""
        for step in steps_of(self.recording):
            self._report_progress(step.stamp)
            yield step

    def messages(self) -> Iterator[Message]:
        """Yield the recording's messages, with the robot file's wheel scales and delays applied."""
        correction = Correction(self.robot)
        for _, message in self.recording.messages():
            self._report_progress(message.stamp)
            yield correction.apply(message)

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

    def _with_same_recording(self, **changes: Any) -> "Drive":
        """Return a changed copy that keeps the survey, which would take another pass over the recording."""
        drive = replace(self, **changes)
        vars(drive)["survey"] = self.survey
        return drive

    def _report_progress(self, stamp: int) -> None:
        duration = max(self.survey.last_stamp - self.survey.first_stamp, 1)
        self.on_progress((stamp - self.survey.first_stamp) / duration)


def on_floor(camera: Floats) -> Floats:
    """Return the planar pose of an optical frame: where it is, and which way it looks."""
    return se3.to_planar(camera @ OPTICAL_TO_BODY.T)

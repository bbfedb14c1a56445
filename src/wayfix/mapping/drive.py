"""A drive to map or calibrate from: a recording, its robot, the user's dataflow, and perhaps its poses."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from wayfix.core import se3
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND, Image, Message, PointCloud, Scan
from wayfix.core.robot import Mount, Robot, read_robot
from wayfix.estimation.odometry.correction import Correction
from wayfix.graph.options import Options
from wayfix.graph.plan import robot_of_dataflow
from wayfix.io.recordings.chain import Chain
from wayfix.io.recordings.excerpt import excerpt
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.poses import Poses, read_known_poses
from wayfix.io.recordings.recording import Recording, Stream, Survey
from wayfix.mapping.motion import view_change
from wayfix.mapping.trajectory import Trajectory
from wayfix.runtime.steps import Step, steps_of
from wayfix.sensors.cameras.calibration import CAMERA, RGBD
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
    chain: Chain | None = None
    """The files that the recording is made of. It has put their stamps on one steady clock."""
    tag_families: Mapping[str, float | None] = field(default_factory=dict)
    """The families of tags to look for, each with its size if that is known."""

    @classmethod
    def open(
        cls,
        path: Path | Sequence[Path],
        topics: Mapping[str, str],
        poses: Path | None,
        robot: Path | None,
        on_progress: Callable[[float], None],
        dataflow: Path | None = None,
        settings: Sequence[str] = (),
        start: str | None = None,
        end: str | None = None,
    ) -> "Drive":
        """Open one or more recordings. The rest are --topic, --poses, --robot, --dataflow, --set, --from and --to.

        As in a replay, --robot overrules what the recording states, which overrules the robot file of the dataflow.
        """
        options = Options(dataflow=dataflow, robot=robot, set=list(settings))
        given = read_robot(robot) if robot else Robot()
        fallback = robot_of_dataflow(options)
        known_poses = read_known_poses(poses) if poses else None
        paths = [path] if isinstance(path, Path) else list({each.resolve(): each for each in path}.values())
        chain = Chain([(each, open_recording(each, topics, given.axle or fallback.axle)) for each in paths])
        name = chain.links[0][0]
        recording = excerpt(chain, name, start, end)
        recording.skip([CAMERA])  # Only the search for tags wants its pictures.
        stated = fallback.updated(recording.robot()).updated(given)
        return cls(name, recording, stated, known_poses, on_progress, options, chain)

    @cached_property
    def survey(self) -> Survey:
        """Its streams. The stamps are left at zero, as they would take a pass over the recording."""
        return Survey(self.recording.streams(), 0, 0)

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

    def with_robot(self, robot: Robot) -> "Drive":
        return self._with_same_recording(robot=robot)

    def with_tags(self, families: Mapping[str, float | None]) -> "Drive":
        return self._with_same_recording(tag_families=families)

    def with_poses(self, poses: Poses) -> "Drive":
        return self._with_same_recording(poses=poses)

    def steps(self) -> Iterator[Step]:
        """Yield the recording's steps, for operators. Those apply the robot file's corrections themselves."""
        count = 0
        for step in steps_of(self.recording):
            count += len(step.messages)
            self._report_progress(count)
            yield step

    def messages(self) -> Iterator[Message]:
        """Yield the recording's messages, with the robot file's wheel scales and delays applied."""
        correction = Correction(self.robot)
        for count, (_, message) in enumerate(self.recording.messages()):
            self._report_progress(count)
            yield correction.apply(message)

    def as_recorded(self, trajectory: Trajectory, corrected: "Drive") -> Trajectory:
        """Return a trajectory with the stamps that a replay of its recordings would give.

        `corrected` is the drive that it was made from, whose laser may have been found to have another delay.
        """
        stated = self.robot.delays
        found = [delay - stated.get(name, 0.0) for name, delay in corrected.robot.delays.items()]
        stamps = trajectory.stamps + round(max(found, key=abs, default=0.0) * SECOND)
        return trajectory._replace(stamps=self.chain.as_recorded(stamps) if self.chain else stamps)

    def file_at(self, stamp: int) -> Path:
        """Return the recording that a message which has been played is from."""
        return self.chain.path_at(stamp) if self.chain else self.name

    def describe(self, first_stamp: int, last_stamp: int) -> str:
        """Return a stretch that has been played in words, with the times that --from and --to take."""
        first = self.chain.seconds_at(first_stamp) if self.chain else first_stamp / SECOND
        last = first + (last_stamp - first_stamp) / SECOND
        return f"{first:.0f} to {last:.0f} s, in {self.file_at(last_stamp)}"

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

    def _report_progress(self, messages_read: int) -> None:
        total = sum(stream.count for stream in self.survey.streams)
        self.on_progress(min(messages_read / max(total, 1), 1.0))


def on_floor(camera: Floats) -> Floats:
    """Return the planar pose of an optical frame: where it is, and which way it looks."""
    return se3.to_planar(camera @ OPTICAL_TO_BODY.T)

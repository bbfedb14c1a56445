"""`wayfix map landmarks`: the files that go in and come out."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from wayfix import se2
from wayfix.errors import InputError
from wayfix.files.writing import replacing
from wayfix.landmarks.mapping import Poses, map_features, map_sightings
from wayfix.messages import DepthImage, Message, Odometry, Sightings
from wayfix.recordings.formats import open_recording
from wayfix.results.tum import read_tum_3d
from wayfix.robot import Robot, read_robot
from wayfix.runtime.placement import Shared
from wayfix.settings import explain
from wayfix.site.features import write_features
from wayfix.site.layers import LAYER_FILES
from wayfix.site.points import write_points


def build_landmarks(
    path: Path,
    topics: Mapping[str, str],
    site: Path,
    poses_file: Path | None,
    start: str,
    robot_file: Path | None,
    force: bool,
    on_progress: Callable[[float], None],
) -> int:
    """Returns how many there are."""
    table, looks = site / LAYER_FILES["landmarks"], site / LAYER_FILES["features"]
    if table.exists() and not force:
        raise InputError(table, "it exists already", "Add --force to replace it, or give another --out.")
    try:
        first = se2.pose(*Shared.model_validate({"start": start}).start or ())
    except ValidationError as error:
        raise InputError("--start", *explain(error, Shared)[1:]) from None
    recording, poses = open_recording(path, topics), _read_poses(poses_file) if poses_file else None
    survey = recording.survey()
    kinds = {stream.kind for stream in survey.streams}
    if not kinds & {Sightings, DepthImage}:
        raise InputError(path, "it has neither RGB-D frames nor sightings", "Record a drive with one of them.")
    if Odometry not in kinds and not poses:
        raise InputError(path, "it has no odometry, which SLAM needs", "Give the poses with --poses FILE.tum.")

    def messages() -> Iterator[Message]:
        for _, message in recording.messages():
            on_progress((message.stamp - survey.first_stamp) / max(survey.last_stamp - survey.first_stamp, 1))
            yield message

    if DepthImage in kinds:
        robot = recording.robot().updated(read_robot(robot_file) if robot_file else Robot())
        points, features = map_features(messages(), robot, first, poses)
    else:
        points, features = map_sightings(messages, first, poses), None
    if not points:
        remedy = "Check that the poses are on the recording's clock." if poses else "Drive more slowly."
        raise InputError(path, "nothing was seen twice in one place", remedy)
    with replacing(table) as draft:
        write_points(draft, points)
        if features:
            with replacing(looks) as other:
                write_features(other, features)
        else:
            looks.unlink(missing_ok=True)
    return len(points)


def _read_poses(path: Path) -> Poses:
    rows = read_tum_3d(path)
    if np.any(np.abs(np.linalg.norm(rows[:, 4:], axis=1) - 1) > 0.1):
        raise InputError(path, "a quaternion is not of length 1", "Write `t x y z qx qy qz qw`.")
    return Poses(rows)

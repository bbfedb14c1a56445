"""`wayfix map landmarks`: a site's landmarks, from RGB-D frames or a detector's sightings."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import DepthImage, Message, Odometry, Sightings
from wayfix.mapping.drive import Drive
from wayfix.mapping.landmark_slam import map_features, map_sightings
from wayfix.mapping.odometry import with_gated_odometry
from wayfix.sensors.landmarks.feature_map import FeatureMap
from wayfix.sensors.landmarks.features import Features
from wayfix.site.features import FeatureLayer
from wayfix.site.points import Point


def build_landmarks(drive: Drive, start: Floats) -> tuple[dict[str, Point], FeatureLayer | None]:
    """Return a drive's landmarks by name and, if a camera found them, their descriptors.

    A drive with no poses is mapped by SLAM, from the pose `start`.
    """
    kinds = drive.kinds()
    if not kinds & {Sightings, DepthImage}:
        raise InputError(drive.name, "it has neither RGB-D frames nor sightings", "Record a drive with one of them.")
    if Odometry not in kinds and not drive.poses:
        raise InputError(drive.name, "it has no odometry, which SLAM needs", "Give the poses with --poses FILE.tum.")

    points: dict[str, Point] = {}
    features = None
    if DepthImage in kinds:
        points, layer = map_features(_messages(drive), drive.robot, start, drive.poses)
        if points:
            features = layer
    # Two runs of SLAM would give two frames, so sightings join a camera's features only where the poses are given.
    if Sightings in kinds and (drive.poses or DepthImage not in kinds):
        kept = [message for message in _messages(drive) if isinstance(message, Odometry | Sightings)]
        points |= map_sightings(lambda: kept, start, drive.poses)
    if not points:
        remedy = "Check that the poses are on the recording's clock." if drive.poses else "Drive more slowly."
        raise InputError(drive.name, "nothing was seen twice in one place", remedy)
    return points, features


def landmarks_of_frames(frames: Iterable[tuple[Features, Floats]], name: Path) -> tuple[dict[str, Point], FeatureLayer]:
    """Return the landmarks of frames whose features and camera poses are known. An error speaks of `name`."""
    landmarks = FeatureMap(np.random.default_rng(0))
    for features, camera_pose in frames:
        landmarks.add(features, camera_pose)
    points, layer = landmarks.layer()
    if not points:
        raise InputError(name, "nothing was seen twice in one place", "Drive more slowly.")
    return points, layer


def _messages(drive: Drive) -> Iterator[Message]:
    """Return the drive's messages. Only SLAM needs the dataflow's odometry among them."""
    return drive.messages() if drive.poses else with_gated_odometry(drive, use_stereo=False)

"""`wayfix map landmarks`."""

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import DepthImage, Odometry, Sightings
from wayfix.mapping.drive import Drive
from wayfix.mapping.landmark_slam import map_features, map_sightings
from wayfix.site.features import FeatureLayer
from wayfix.site.points import Point


def build_landmarks(drive: Drive, start: Floats) -> tuple[dict[str, Point], FeatureLayer | None]:
    kinds = drive.kinds()
    if not kinds & {Sightings, DepthImage}:
        raise InputError(drive.name, "it has neither RGB-D frames nor sightings", "Record a drive with one of them.")
    if Odometry not in kinds and not drive.poses:
        raise InputError(drive.name, "it has no odometry, which SLAM needs", "Give the poses with --poses FILE.tum.")
    points, features = dict[str, Point](), None
    if DepthImage in kinds:
        points, features = map_features(drive.messages(), drive.robot, start, drive.poses)
        features = features if points else None
    if Sightings in kinds and (drive.poses or DepthImage not in kinds):  # two runs of SLAM would give two frames
        points |= map_sightings(drive.messages, start, drive.poses)
    if not points:
        remedy = "Check that the poses are on the recording's clock." if drive.poses else "Drive more slowly."
        raise InputError(drive.name, "nothing was seen twice in one place", remedy)
    return points, features

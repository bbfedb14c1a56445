"""`wayfix map update` for a camera: a new drive is tied to the old key frames, and replaces those that it repeats."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import ColourImage, DepthImage, Estimate, Imu, Odometry, Status, StereoImage
from wayfix.graph.cameras import VISUAL_MAP
from wayfix.mapping.camera.slam import CameraMap
from wayfix.mapping.camera_graph import CameraGraph, anchored
from wayfix.mapping.drive import Drive
from wayfix.mapping.key_poses import FIRST_NODE, KeyPoses
from wayfix.mapping.operators import Operators, missing_operator
from wayfix.mapping.pose_graph import ORIGIN, Edge
from wayfix.mapping.reckoning import Reckoning
from wayfix.mapping.trajectory import Trajectory
from wayfix.sensors.corners.extraction import gather_corners
from wayfix.sensors.places.recognition import map_places
from wayfix.site.corners import CornerMap
from wayfix.site.grid import Grid
from wayfix.site.keyframes import KeyFrameLayer, MapPoints
from wayfix.site.layers import Site

# With fewer of the poses on the old map in agreement with odometry, the robot was carried on the way.
MIN_AGREEING_SHARE = 0.9
# An old key frame is replaced if a new one is this near, in metres, and looks the same way within these radians.
SAME_VIEW_DISTANCE = 0.7
SAME_VIEW_TURN = 0.4
# Metres within which two corners are one, and within which a corner must still have a wall.
SAME_CORNER_DISTANCE = 0.25


class LocalizedDrive(NamedTuple):
    trajectory: Trajectory
    camera_map: CameraMap
    localized: float
    """The share of its pictures that fitted the old map."""


def map_on_old_site(drive: Drive, site: Site, start: str | None) -> LocalizedDrive:
    """Map a drive with no laser in the frame of a site's key frames. Odometry bridges what those do not cover."""
    estimates = _localize(drive, site, start)
    anchors = [each for each in estimates if each.status is Status.TRACKING and each.evidence]
    if not anchors:
        remedy = "Check that it is a drive on this map, or give --start X,Y,YAW."
        raise InputError(drive.name, "the robot was never sure of its place on the map", remedy)

    reckoning = Reckoning(drive)
    keys = KeyPoses(reckoning)
    camera = CameraGraph(reckoning, keys, se2.pose(), closes_loops=False)
    anchor_edges = {
        each.node: Edge(
            ORIGIN, each.node, se2.compose(each.reading.pose, se2.inverse(each.offset)), each.reading.covariance, True
        )
        for each in keys.attach(anchors, clip=True)
    }
    graph = anchored(camera.chain, list(anchor_edges.values()))
    if graph.accepted[: len(anchor_edges)].mean() < MIN_AGREEING_SHARE:
        cause = "its odometry does not agree with its poses on the map, as when a robot is carried"
        raise InputError(drive.name, cause, "Record the drive in one piece.")

    poses, camera_map = camera.adjust(graph.poses, is_held=True)
    if not camera_map:
        raise InputError(drive.name, "its pictures show too little", "Record a longer drive, in good light.")
    trajectory = Trajectory(*keys.stamps_and_poses(poses[FIRST_NODE:]), np.empty((0, 2, 2)), [])
    return LocalizedDrive(trajectory, camera_map, len(anchors) / len(estimates))


def _localize(drive: Drive, site: Site, start: str | None) -> list[Estimate]:
    """Return the estimates of the dataflow's `visual_map` over the whole drive."""
    on_site = replace(drive, options=replace(drive.options, map=site.path, start=start))
    operators = Operators(on_site, [VISUAL_MAP], drive.streams(Odometry, Imu, StereoImage, ColourImage, DepthImage))
    if VISUAL_MAP not in operators:
        raise missing_operator(drive, VISUAL_MAP)
    return [estimate for _ in operators.play_all() for estimate in operators.sent(VISUAL_MAP, Estimate)]


def merge_key_frames(old: KeyFrameLayer, new: KeyFrameLayer) -> KeyFrameLayer:
    """Return the new key frames, and those of the old ones whose view they do not repeat, each with its points."""
    distances, _ = KDTree(_view_coordinates(new.index.poses)).query(_view_coordinates(old.index.poses))
    stays = distances > 1
    numbers = (np.cumsum(stays) - 1).astype(np.int32)
    old_points = old.points.take(stays[old.points.key_frames])
    points = MapPoints.joined(
        [
            replace(old_points, key_frames=numbers[old_points.key_frames]),
            replace(new.points, key_frames=new.points.key_frames + np.int32(stays.sum())),
        ]
    )
    is_old_feature_kept = stays[old.index.pictures]
    positions = np.concatenate([old.feature_positions[is_old_feature_kept], new.feature_positions])
    descriptors = np.concatenate([old.descriptors[is_old_feature_kept], new.descriptors])
    counts = np.concatenate([_feature_counts(old)[stays], _feature_counts(new)])
    poses = np.concatenate([old.index.poses[stays], new.index.poses])
    index = map_places(np.split(descriptors, counts.cumsum()[:-1]), poses, np.random.default_rng(0))
    return KeyFrameLayer(points, index, positions, descriptors, new.lens, new.calibration)


def merge_corners(old: CornerMap, new: CornerMap, grid: Grid) -> CornerMap:
    """Return the old corners that still have a wall in the updated grid, and the new ones that they lack."""
    walls = KDTree(grid.wall_points())
    kept = [each for each in old.corners.values() if walls.query((each.x, each.y))[0] < SAME_CORNER_DISTANCE]
    added = [
        each
        for each in new.corners.values()
        if all(math.hypot(each.x - other.x, each.y - other.y) > SAME_CORNER_DISTANCE for other in kept)
    ]
    return gather_corners([*kept, *added], grid)


def _view_coordinates(poses: Floats) -> Floats:
    """Return points that are less than 1 apart for poses with about the same view."""
    headings = np.column_stack([np.cos(poses[:, 2]), np.sin(poses[:, 2])])
    return np.hstack([poses[:, :2] / SAME_VIEW_DISTANCE, headings / SAME_VIEW_TURN])


def _feature_counts(layer: KeyFrameLayer) -> Floats:
    return np.bincount(layer.index.pictures, minlength=len(layer.index.poses))

"""Mapping landmarks with an extended Kalman filter: by SLAM, or from poses that are given."""

import logging
import math
from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import ColourImage, DepthImage, Message, Odometry, Sightings
from wayfix.core.reliability import expected_error
from wayfix.core.robot import Mount, Robot
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.track import OdometryTrack
from wayfix.io.recordings.poses import Poses
from wayfix.sensors.cameras.pinhole import optical_to_base
from wayfix.sensors.cameras.rgbd import RgbdFrames
from wayfix.sensors.landmarks.feature_map import FeatureMap
from wayfix.sensors.landmarks.features import Features, find_features, polar, spread_out
from wayfix.sensors.landmarks.slam import Slam
from wayfix.site.features import FeatureLayer
from wayfix.site.points import Point

log = logging.getLogger(__name__)

# A function that plays a drive from its start, each time that it is called.
Messages = Callable[[], Iterable[Message]]

# A frame is used only if the entries of its 4 x 4 pose have changed by this much in all: about metres plus radians.
MIN_FRAME_MOTION = 0.02
# How many features of a frame update the filter. Each update costs the square of the state's size.
FEATURES_PER_FRAME = 12

# The share of outliers among its sightings from which a landmark is taken to move.
MIN_MOVER_OUTLIER_SHARE = 0.3
# A pass drops only those within this fraction of the worst one's share. The others may only have suffered from them.
FRACTION_OF_WORST_MOVER = 0.85
# The most passes over a drive's sightings.
MAX_PASSES = 8


class _Filter:
    """EKF-SLAM, whose pose is moved on to a stamp by odometry, or else set from the given poses."""

    def __init__(self, start: Floats, poses: Poses | None) -> None:
        self.slam = Slam(start, OdometryNoise())
        self._known_poses = poses
        self._odometry = OdometryTrack()
        self._last_odometry = se2.pose()

    def add_odometry(self, odometry: Odometry) -> None:
        self._odometry.add(odometry)
        if not self._known_poses:
            self.advance_to(odometry.stamp)

    def advance_to(self, stamp: int) -> Floats | None:
        """Bring the pose to a stamp, and return it as 4 x 4. Return None if the given poses do not cover the stamp."""
        if self._known_poses:
            matrix = self._known_poses.at(stamp)
            if matrix is not None:
                yaw = math.atan2(matrix[1, 0], matrix[0, 0])
                self.slam.know(se2.pose(matrix[0, 3], matrix[1, 3], yaw))
            return matrix
        odometry = self._odometry.at(stamp)
        self.slam.move(se2.between(self._last_odometry, odometry))
        self._last_odometry = odometry
        return self.pose_matrix()

    def pose_matrix(self) -> Floats:
        x, y, yaw = self.slam.pose
        return Mount(x=x, y=y, yaw=se2.wrap(yaw)).matrix()


def map_sightings(messages: Messages, start: Floats, poses: Poses | None) -> dict[str, Point]:
    """Map the landmarks that a detector has named. With `poses` that is mapping alone, and without them SLAM.

    Landmarks that move, such as other robots, spoil one pass and are left out of the next.
    """
    movers: set[str] = set()
    for _ in range(MAX_PASSES):
        slam = _filter_sightings(_Filter(start, poses), messages(), movers)
        new_movers = find_movers(slam.unrest())
        if not new_movers:
            break
        movers |= new_movers
    if movers:
        log.warning(f"These do not stay in one place, and are left out: {', '.join(sorted(movers))}.")
    return {name: point for name, point in sorted(slam.points().items()) if slam.accepted[name] and name not in movers}


def _filter_sightings(ekf: _Filter, messages: Iterable[Message], ignored: Collection[str]) -> Slam:
    """Run the filter over a whole drive."""
    for message in messages:
        if isinstance(message, Odometry):
            ekf.add_odometry(message)
        elif isinstance(message, Sightings) and ekf.advance_to(message.stamp) is not None:
            for name, distance, bearing in zip(message.ids, message.ranges, message.bearings, strict=True):
                if name not in ignored:
                    ekf.slam.observe(name, distance, bearing)
    return ekf.slam


def find_movers(outlier_shares: Mapping[str, float]) -> set[str]:
    """Return the landmarks that seem to move, given the share of each one's sightings that did not fit."""
    worst = max(outlier_shares.values(), default=0.0)
    threshold = max(MIN_MOVER_OUTLIER_SHARE, FRACTION_OF_WORST_MOVER * worst)
    return {name for name, share in outlier_shares.items() if share >= threshold}


def map_features(
    messages: Iterable[Message], robot: Robot, start: Floats, poses: Poses | None
) -> tuple[dict[str, Point], FeatureLayer]:
    """Map the features of RGB-D frames. Return them as landmarks, and the layer that holds their descriptors."""
    ekf = _Filter(start, poses)
    frames = RgbdFrames(robot)
    landmarks = FeatureMap(np.random.default_rng(0))
    poses_are_of_camera = poses is not None and not poses.of_base
    last_pose = np.zeros((4, 4))
    for message in messages:
        if isinstance(message, Odometry):
            ekf.add_odometry(message)
        elif isinstance(message, ColourImage | DepthImage):
            frames.add(message)
        frame = frames.take()
        if not frame:
            continue
        colour, depth = frame
        pose = ekf.advance_to(depth.stamp)
        if pose is None or np.abs(pose - last_pose).sum() < MIN_FRAME_MOTION:
            continue
        features = find_features(colour, depth)
        mount = np.eye(4) if poses_are_of_camera else optical_to_base(frames.mount())
        if not poses:
            _observe_features(ekf.slam, landmarks, features, mount)
            pose = ekf.pose_matrix()
        landmarks.add(features, pose @ mount, expected_error(ekf.slam.covariance))
        last_pose = pose
    return landmarks.layer()


def _observe_features(slam: Slam, landmarks: FeatureMap, features: Features, mount: Floats) -> None:
    """Update the filter with a few recognised features, spread over the view. Those that it knows come first."""
    recognised = landmarks.recognise(features, slam.pose)
    if not recognised:
        return
    placing, seen = recognised
    ranges, bearings = polar(features.points[placing.features], mount)
    is_known = np.array([landmark.name in slam.active or landmark.name in slam.retired for landmark in seen])
    remaining = FEATURES_PER_FRAME
    for group in (np.flatnonzero(is_known), np.flatnonzero(~is_known)):
        for i in group[spread_out(bearings[group], remaining)]:
            slam.observe(seen[i].name, ranges[i], bearings[i])
            remaining -= 1

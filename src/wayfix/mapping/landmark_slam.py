"""From a drive to a site's landmarks: by SLAM, or from poses that are given."""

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

Messages = Callable[[], Iterable[Message]]
NEW_VIEW = 0.02  # metres plus radians before a frame counts again
TRACKED = 12  # features of a frame that go into the filter
RESTLESS = 0.3  # the share of refused sightings from which a thing is taken to move


class _Drive:
    """The filter, moved on to a stamp by odometry or by the given poses."""

    def __init__(self, start: Floats, poses: Poses | None) -> None:
        self.slam, self.poses, self.track, self._then = Slam(start, OdometryNoise()), poses, OdometryTrack(), se2.pose()

    def add(self, odometry: Odometry) -> None:
        self.track.add(odometry)
        if not self.poses:
            self.reach(odometry.stamp)

    def reach(self, stamp: int) -> Floats | None:
        """The 4 x 4 pose, where it is known."""
        if self.poses:
            if (matrix := self.poses.at(stamp)) is not None:
                self.slam.know(se2.pose(matrix[0, 3], matrix[1, 3], math.atan2(matrix[1, 0], matrix[0, 0])))
            return matrix
        now = self.track.at(stamp)
        self.slam.move(se2.between(self._then, now))
        self._then = now
        return self.matrix()

    def matrix(self) -> Floats:
        x, y, yaw = self.slam.pose
        return Mount(x=x, y=y, yaw=se2.wrap(yaw)).matrix()


def map_sightings(messages: Messages, start: Floats, poses: Poses | None) -> dict[str, Point]:
    """Things that move, such as other robots, spoil the first pass and are left out of the next."""

    def drive_without(movers: Collection[str]) -> Slam:
        drive = _Drive(start, poses)
        for message in messages():
            if isinstance(message, Odometry):
                drive.add(message)
            elif isinstance(message, Sightings) and drive.reach(message.stamp) is not None:
                for name, distance, bearing in zip(message.ids, message.ranges, message.bearings, strict=True):
                    if name not in movers:
                        drive.slam.observe(name, distance, bearing)
        return drive.slam

    movers = set[str]()
    for _ in range(8):
        if not (found := restless((slam := drive_without(movers)).unrest())):
            break
        movers |= found
    if movers:
        log.warning(f"These do not stay in one place, and are left out: {', '.join(sorted(movers))}.")
    return {name: point for name, point in sorted(slam.points().items()) if slam.accepted[name] and name not in movers}


def restless(unrest: Mapping[str, float]) -> set[str]:
    """Those with the largest shares of refused sightings. The others may only have suffered from them."""
    least = max(RESTLESS, 0.85 * max(unrest.values(), default=0.0))
    return {name for name, share in unrest.items() if share >= least}


def map_features(
    messages: Iterable[Message], robot: Robot, start: Floats, poses: Poses | None
) -> tuple[dict[str, Point], FeatureLayer]:
    drive, frames, landmarks = _Drive(start, poses), RgbdFrames(robot), FeatureMap(np.random.default_rng(0))
    last = np.zeros((4, 4))
    for message in messages:
        if isinstance(message, Odometry):
            drive.add(message)
        elif isinstance(message, ColourImage | DepthImage):
            frames.add(message)
        if not (frame := frames.take()) or (pose := drive.reach(frame[1].stamp)) is None:
            continue
        if np.abs(pose - last).sum() < NEW_VIEW:
            continue
        features, mount = (
            find_features(*frame),
            np.eye(4) if poses and not poses.of_base else optical_to_base(frames.mount()),
        )
        if not poses:
            _correct(drive.slam, landmarks, features, mount)
        last = pose if poses else drive.matrix()
        landmarks.add(features, last @ mount, expected_error(drive.slam.covariance))
    return landmarks.layer()


def _correct(slam: Slam, landmarks: FeatureMap, features: Features, mount: Floats) -> None:
    """Observe a few of the features that are recognised: those that the filter knows, and then new ones."""
    if not (recognised := landmarks.recognise(features, slam.pose)):
        return
    placing, seen = recognised
    ranges, bearings = polar(features.points[placing.features], mount)
    known = np.array([landmark.name in slam.active or landmark.name in slam.retired for landmark in seen])
    room = TRACKED
    for group in (np.flatnonzero(known), np.flatnonzero(~known)):
        for i in group[spread_out(bearings[group], room)]:
            slam.observe(seen[i].name, ranges[i], bearings[i])
            room -= 1

"""Dead reckoning without a laser: by the wheels and a stereo camera, or else by matching RGB-D frames alone."""

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND, ColourImage, DepthImage, Message, Odometry, StereoImage, VisualMotion
from wayfix.core.robot import Mount
from wayfix.estimation.odometry.gate import VISION
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.track import OdometryTrack
from wayfix.mapping.drive import Drive
from wayfix.mapping.motion import view_change
from wayfix.mapping.odometry import with_gated_odometry
from wayfix.mapping.views import View, match_views
from wayfix.sensors.cameras.calibration import RGBD, Rectifier
from wayfix.sensors.cameras.depth import to_rgbd
from wayfix.sensors.cameras.pinhole import optical_to_base
from wayfix.sensors.cameras.rgbd import RgbdFrames
from wayfix.sensors.landmarks.features import find_features

# The noise of a step by the wheels, and by a camera, which does not slip.
WHEEL_NOISE = OdometryNoise()
VISION_NOISE = OdometryNoise(distance_noise=0.03, turn_noise=0.02, drift_noise=0.01)
# The covariance for each second in which nothing measured the motion: 0.5 m and 0.5 rad, an indoor robot's pace.
BLIND_COVARIANCE = np.diag([0.5, 0.5, 0.5]) ** 2

# The change of view between the views that are kept, in metres plus twice the radians. Neighbours still overlap.
VIEW_SPACING = 0.4
# With RGB-D alone, a frame is also kept if less than this share of its features match the last view, before none do.
MIN_TRACKED_SHARE = 0.25
# If more than this share of its frames leave the floor plane, a camera is taken to be hand-held, or wrongly mounted.
MAX_OFF_FLOOR_SHARE = 0.02


class Reckoning:
    """Reads a drive, and holds its trajectory by odometry from the origin, and a camera's view every so often."""

    def __init__(self, drive: Drive) -> None:
        self.stamps: list[int] = []
        self.poses: list[Floats] = []
        self.covariances: list[Floats] = []
        """Of the step to each pose."""
        self.blind: list[int] = []
        """The indices of the poses to which nothing measured the step."""
        self.views: list[View] = []

        self._robot = drive.robot
        self._has_odometry = bool(drive.kinds() & {Odometry, StereoImage})
        self._has_rgbd = {ColourImage, DepthImage} <= drive.kinds()
        self._track = OdometryTrack()
        self._rectifier = Rectifier(drive.robot)
        self._rgbd_frames = RgbdFrames(drive.robot)
        self._rng = np.random.default_rng(0)
        self._last_view_pose = se2.pose()
        self._stereo_found_no_motion = False
        self._frames_off_floor = 0

        if self._has_odometry or self._has_rgbd:
            for message in with_gated_odometry(drive, use_stereo=True):
                self._add(message)
        self._check(drive)

    def _check(self, drive: Drive) -> None:
        if len(self.stamps) - len(self.blind) < 2:
            cause = "nothing in it tells how the robot moved"
            raise InputError(drive.name, cause, "Record a laser, wheels, or a stereo or RGB-D camera in good light.")
        if self._frames_off_floor > MAX_OFF_FLOOR_SHARE * len(self.stamps):
            remedy = "Give its mount with --robot or, if it is hand-held, its --poses to `wayfix map landmarks`."
            raise InputError(drive.name, "the camera does not move along a level floor", remedy)

    def _add(self, message: Message) -> None:
        if isinstance(message, VisualMotion):
            self._stereo_found_no_motion = not message.inliers
        elif isinstance(message, Odometry):
            has_wheels = len(message.counted) > 0
            self._add_pose(message, is_blind=self._stereo_found_no_motion and not has_wheels)
        elif isinstance(message, StereoImage) and not self._has_rgbd:
            self._add_stereo_view(message)
        elif isinstance(message, ColourImage | DepthImage):
            self._rgbd_frames.add(message)
            frame = self._rgbd_frames.take()
            if frame and self._has_odometry:
                self._add_rgbd_view(*frame)
            elif frame:
                self._track_by_rgbd(*frame)

    def _add_pose(self, odometry: Odometry, is_blind: bool) -> None:
        """Append a pose to the trajectory. One that is no later than the last, as from a late frame, replaces it."""
        self._track.add(odometry)
        if not self._track:  # it has refused all so far, for their NaNs
            return
        stamp = odometry.stamp
        pose = self._track.latest
        if self.stamps and stamp <= self.stamps[-1]:
            stamp = self.stamps.pop()
            self.poses.pop()
            self.covariances.pop()
        if is_blind and self.stamps:
            covariance = BLIND_COVARIANCE * (stamp - self.stamps[-1]) / SECOND
            self.blind.append(len(self.stamps))
        else:
            step = se2.between(self.poses[-1], pose) if self.poses else se2.pose()
            noise = VISION_NOISE if odometry.source == VISION else WHEEL_NOISE
            covariance = noise.covariance(step)
        self.stamps.append(stamp)
        self.poses.append(pose)
        self.covariances.append(covariance)

    def _add_stereo_view(self, frame: StereoImage) -> None:
        pose = self._track.at(frame.stamp)
        if not self._is_view_due(pose):
            return
        image = self._rectifier.rectified(frame)
        if image:
            colour, depth = to_rgbd(image)
            self._keep(self._view_of(colour, depth, image.sensor), pose)

    def _add_rgbd_view(self, colour: ColourImage, depth: DepthImage) -> None:
        pose = self._track.at(depth.stamp)
        if self._track and self._is_view_due(pose):
            self._keep(self._view_of(colour, depth, depth.sensor or RGBD), pose)

    def _track_by_rgbd(self, colour: ColourImage, depth: DepthImage) -> None:
        """With no other odometry, find a frame's pose by matching it to the last view."""
        view = self._view_of(colour, depth, depth.sensor or RGBD)
        match = match_views(self.views[-1], view, self._rng) if self.views else None
        if not match:
            pose = self.poses[-1] if self.poses else se2.pose()
            self._add_pose(Odometry(depth.stamp, pose, VISION), is_blind=True)
            self._keep(view, pose)
            return
        pose = se2.compose(self._last_view_pose, match.step)
        self._add_pose(Odometry(depth.stamp, pose, VISION), is_blind=False)
        if not match.level:
            self._frames_off_floor += 1
        is_losing_track = match.inliers < MIN_TRACKED_SHARE * len(view.features.points)
        if is_losing_track or self._is_view_due(pose):
            self._keep(view, pose)

    def _view_of(self, colour: ColourImage, depth: DepthImage, sensor: str) -> View:
        mount = self._robot.mounts.get(sensor, Mount())
        return View(depth.stamp, find_features(colour, depth), optical_to_base(mount))

    def _is_view_due(self, pose: Floats) -> bool:
        return not self.views or view_change(self._last_view_pose, pose) >= VIEW_SPACING

    def _keep(self, view: View, pose: Floats) -> None:
        self.views.append(view)
        self._last_view_pose = pose

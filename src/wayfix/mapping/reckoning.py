"""Dead reckoning without a laser: by the wheels, a camera, or both."""

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND, Message, Odometry, VisualMotion
from wayfix.estimation.odometry.gate import VISION
from wayfix.estimation.odometry.track import OdometryTrack
from wayfix.mapping.camera.key_views import KeyViews
from wayfix.mapping.drive import Drive
from wayfix.mapping.motion import VISION_NOISE, WHEEL_NOISE
from wayfix.mapping.odometry import with_gated_odometry
from wayfix.mapping.views import FeatureFrame

# The covariance for each second in which nothing measured the motion: 0.5 m and 0.5 rad, an indoor robot's pace.
BLIND_COVARIANCE = np.diag([0.5, 0.5, 0.5]) ** 2

# If a camera with no wheels rises and falls by this share of its way, it is taken to be hand-held, or wrongly mounted.
MAX_VERTICAL_SHARE = 0.25


class Reckoning:
    """Reads a drive, and holds its trajectory by odometry from the origin, and a camera's view every so often."""

    def __init__(self, drive: Drive) -> None:
        self.stamps: list[int] = []
        self.poses: list[Floats] = []
        self.covariances: list[Floats] = []
        """Of the step to each pose."""
        self.blind: list[int] = []
        """The indices of the poses to which nothing measured the step."""
        self.key_views = KeyViews(drive)
        self.wheels_at_views: list[Floats] = []
        """The wheels' own total at each view. It is empty with no wheels."""

        self._has_wheels = Odometry in drive.kinds()
        self._track = OdometryTrack()
        self._vision_found_no_motion = False
        self._vision_steps: list[Floats] = []

        for message in with_gated_odometry(drive, use_stereo=True):
            self._add(message)
        self._check(drive)

    @property
    def views(self) -> list[FeatureFrame]:
        """The features of each of `key_views`."""
        return self.key_views.frames

    def _check(self, drive: Drive) -> None:
        if len(self.stamps) - len(self.blind) < 2:
            cause = "nothing in it tells how the robot moved"
            raise InputError(drive.name, cause, "Record a laser, wheels, or a stereo or RGB-D camera in good light.")
        steps = np.reshape(self._vision_steps, (-1, 3))
        is_off_floor = np.abs(steps[:, 2]).sum() > MAX_VERTICAL_SHARE * np.linalg.norm(steps, axis=1).sum()
        if is_off_floor and not self._has_wheels:
            remedy = "Give its mount with --robot or, if it is hand-held, its --poses to `wayfix map landmarks`."
            raise InputError(drive.name, "the camera does not move along a level floor", remedy)

    def _add(self, message: Message) -> None:
        if isinstance(message, VisualMotion):
            self._vision_found_no_motion = not message.inliers
            self._vision_steps.append(message.motion[:3])
        elif isinstance(message, Odometry):
            has_wheels = len(message.counted) > 0
            self._add_pose(message, is_blind=self._vision_found_no_motion and not has_wheels)
        elif self.key_views.takes(message) and self._track:
            self.key_views.add(message, self._track.at(message.stamp))
            if self._has_wheels and len(self.wheels_at_views) < len(self.key_views):
                self.wheels_at_views.append(self._track.counted_at(message.stamp))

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

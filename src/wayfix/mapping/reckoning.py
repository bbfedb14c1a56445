"""Dead reckoning without a laser: wheels and stereo through the gate, or else RGB-D frames alone."""

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND, ColourImage, DepthImage, Message, Odometry, StereoImage
from wayfix.core.robot import Mount
from wayfix.estimation.odometry.gate import VISION, Gate, GateSettings
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.track import OdometryTrack
from wayfix.mapping.drive import Drive
from wayfix.mapping.views import View, match_views
from wayfix.sensors.cameras.calibration import RGBD, Rectifier
from wayfix.sensors.cameras.depth import to_rgbd
from wayfix.sensors.cameras.pinhole import optical_to_base
from wayfix.sensors.cameras.rgbd import RgbdFrames
from wayfix.sensors.landmarks.features import find_features
from wayfix.sensors.stereo.odometry import StereoVo, StereoVoSettings

VIEW_SPACING = 0.4  # m plus twice the rad
BY_WHEELS, BY_VISION = OdometryNoise(), OdometryNoise(distance_noise=0.03, turn_noise=0.02, drift_noise=0.01)
BLIND = np.diag([0.5, 0.5, 0.5]) ** 2  # for each second in which nothing told the motion
SWAY = 0.02  # the share of frames off the floor from which a camera is taken to be hand-held


class Reckoning:
    """The way by odometry, from the origin, and a view every so often."""

    def __init__(self, drive: Drive) -> None:
        kinds, self._robot, self._rng = drive.kinds(), drive.robot, np.random.default_rng(0)
        self._has_wheels, self._has_stereo = Odometry in kinds, StereoImage in kinds
        self._has_rgbd = {ColourImage, DepthImage} <= kinds
        self.wheel_noise = BY_WHEELS
        self.stamps: list[int] = []
        self.poses: list[Floats] = []
        self.covariances: list[Floats] = []
        """The covariance of the step to each pose."""
        self.blind: list[int] = []
        """The poses to which the step is not known."""
        self.views: list[View] = []
        self._gate, self._wheels, self._track = Gate(GateSettings()), OdometryTrack(), OdometryTrack()
        self._vo, self._wheels_then = StereoVo(StereoVoSettings(), self._rng), se2.pose()
        self._rectifier, self._frames = Rectifier(drive.robot), RgbdFrames(drive.robot)
        self._viewed, self._aloft = se2.pose(), 0  # the pose of the last view; frames that had left the floor
        for message in drive.messages() if self._has_wheels or self._has_stereo or self._has_rgbd else ():
            self._add(message)
        if len(self.stamps) - len(self.blind) < 2:
            cause = "nothing in it tells how the robot moved"
            raise InputError(drive.name, cause, "Record a laser, wheels, or a stereo or RGB-D camera in good light.")
        if self._aloft > SWAY * len(self.stamps):
            remedy = "Give its mount with --robot or, if it is hand-held, its --poses to `wayfix map landmarks`."
            raise InputError(drive.name, "the camera does not move along a level floor", remedy)

    def _add(self, message: Message) -> None:
        if isinstance(message, Odometry):
            self._wheels.add(message)
            total = Odometry(message.stamp, self._wheels.latest) if self._wheels else None
            if total:
                self._reach(self._gate.add_wheels(total, message.stamp / SECOND))
        elif isinstance(message, StereoImage) and (image := self._rectifier.rectified(message)):
            self._add_stereo(image)
        elif isinstance(message, ColourImage | DepthImage):
            self._frames.add(message)
            if frame := self._frames.take():
                self._add_rgbd(*frame)

    def _add_stereo(self, image: StereoImage) -> None:
        mount = self._robot.mounts.get(image.sensor, Mount())
        then, self._wheels_then = self._wheels_then, self._wheels.at(image.stamp)
        motion = self._vo.step(image, mount, se2.between(then, self._wheels_then) if self._wheels else None)
        self._reach(self._gate.add_vision(motion, image.stamp / SECOND), not (motion.inliers or self._wheels))
        if not self._has_rgbd and self._is_new(pose := self._track.at(image.stamp)):
            self._keep(View(image.stamp, find_features(*to_rgbd(image)), optical_to_base(mount)), pose)

    def _add_rgbd(self, colour: ColourImage, depth: DepthImage) -> None:
        alone, pose = not (self._has_wheels or self._has_stereo), self._track.at(depth.stamp)
        if not alone and not (self._track and self._is_new(pose)):
            return
        mount = optical_to_base(self._robot.mounts.get(depth.sensor or RGBD, Mount()))
        view, fading = View(depth.stamp, find_features(colour, depth), mount), False
        if alone:
            found = match_views(self.views[-1], view, self._rng) if self.views else None
            pose = se2.compose(self._viewed, found.step) if found else self.poses[-1] if self.poses else pose
            self._reach(Odometry(depth.stamp, pose, VISION), not found)
            self._aloft += bool(found and not found.level)
            fading = not found or found.inliers < 0.25 * len(view.features.points)
        if fading or self._is_new(pose):
            self._keep(view, pose)

    def _is_new(self, pose: Floats) -> bool:
        return not self.views or float(np.abs(se2.between(self._viewed, pose)) @ (1, 1, 2)) >= VIEW_SPACING

    def _keep(self, view: View, pose: Floats) -> None:
        self.views.append(view)
        self._viewed = pose

    def _reach(self, total: Odometry, blind: bool = False) -> None:
        """A pose that is not later than the last one only corrects that."""
        self._track.add(total)
        stamp, pose = total.stamp, self._track.latest
        if self.stamps and stamp <= self.stamps[-1]:
            stamp = self.stamps.pop()
            del self.poses[-1], self.covariances[-1]
        step = se2.between(self.poses[-1], pose) if self.poses else se2.pose()
        noise = (BY_VISION if total.source == VISION else BY_WHEELS).covariance(step)
        if blind and self.stamps:
            noise = BLIND * (stamp - self.stamps[-1]) / SECOND
            self.blind.append(len(self.stamps))
        self.stamps.append(stamp)
        self.poses.append(pose)
        self.covariances.append(noise)

"""One odometry from a camera and the wheels: vision where it can be believed, and dead reckoning where it cannot."""

import math
from collections import deque

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Odometry, VisualMotion
from wayfix.estimation.motion import Velocity
from wayfix.estimation.odometry.agreement import vision_step
from wayfix.estimation.odometry.choice import (
    BOTH_AGREE,
    NO_MOTION_FOUND,
    VISION as VISION,
    VISION_IS_IMPRECISE,
    VISION_IS_SUSPECT,
    WHEELS,
    WHEELS_SLIP,
    Choice,
    Chooser,
    GateSettings as GateSettings,
)
from wayfix.estimation.odometry.gyro import GYRO
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.reckoning import DeadReckoning
from wayfix.estimation.odometry.spin import Spin
from wayfix.estimation.odometry.steps import Step, along_odom_axes
from wayfix.estimation.odometry.track import MAX_EXTRAPOLATION

NO_CAMERA = Choice(WHEELS, "no camera")
CAMERA_IS_SILENT = Choice(WHEELS, "the camera is silent")
WHEELS_SPIN = Choice(WHEELS, "the wheels spin unseen: the last pace is kept")
GYRO_ALONE = Choice(GYRO, "no wheels")

# What vision drifts by beyond the noise of its matches. A calibration that is 1 % off gives as much in 25 m.
VISION_DRIFT = OdometryNoise(drive="omnidirectional", distance_noise=0.05, turn_noise=0.03, drift_noise=0.007)

SUSPECT_ERROR_TIME = 0.25  # s for which vision's error stays about the same while it follows a person
RECENT_FRAMES = 8  # about half a second, whose mean velocity is the base's before its wheels spin
MIN_FRAME_TIME = 1e-3  # s that a frame counts for if its stamp repeats or steps back


class Gate:
    """The total is the pose at the last frame, plus the dead reckoning since.

    So the wheels are always carrying the pose, a frame only corrects the last few centimetres however late it
    comes, and nothing jumps when the camera stops or returns.
    """

    def __init__(self, settings: GateSettings, epoch: int = 0) -> None:
        self.settings = settings
        self.epoch = epoch
        self._reckoning = DeadReckoning(settings)
        self.wheels = self._reckoning.wheels.track
        self.calibration = self._reckoning.calibration
        self._chooser = Chooser(settings)
        self._spin = Spin()
        self._choice = NO_CAMERA

        # The last message from the wheels or the gyro, and its time by `now`.
        self._last_odometry: Odometry | None = None
        self._odometry_time = -math.inf

        # The last frame, its time by `now`, and the totals at its stamp.
        self._last_frame: VisualMotion | None = None
        self._frame_time = -math.inf
        self._pose_at_frame = se2.pose()
        self._wheels_at_frame = se2.pose()
        self._reckoned_at_frame = se2.pose()
        self._reckoned_velocity = se2.pose()
        self._velocities = deque([Step.none()], RECENT_FRAMES)  # of the steps that were chosen

        # Sums of covariances along the odom frame's axes. The drift may only grow. So while vision is in use, that of
        # dead reckoning is held back until the next frame shows whether it is needed.
        self._drift: Floats = np.zeros((3, 3))
        self._held_back: Floats = np.zeros((3, 3))

    def add_wheels(self, odometry: Odometry, now: float) -> Odometry:
        """Take a message from the wheels or from a gyro alone, and return the total.

        `now` is in seconds, on a clock that runs whether or not the camera's does.
        """
        is_first = not self.wheels and not self._last_frame
        heading = self._pose_at(self._reckoning.total.raw)[2]
        self._held_back += along_odom_axes(self._reckoning.add(odometry), heading)
        self._last_odometry = odometry
        self._odometry_time = now
        if is_first:
            self._pose_at_frame = self.wheels.raw  # so that the odom frame starts as the wheels' own
        if self._last_frame and now - self._frame_time > self.settings.timeout:
            self._choice = CAMERA_IS_SILENT
            if not self._is_gyro_alone():
                self._reckoning.set_velocity(None)  # The last frame's is out of date.
        return self._total(odometry.stamp)

    def add_vision(self, vision: VisualMotion, now: float) -> Odometry:
        """Take a frame's motion, and return the total."""
        last = self._last_frame
        self._last_frame = vision
        self._frame_time = now
        seconds = max((vision.stamp - last.stamp) / SECOND, MIN_FRAME_TIME) if last else math.inf
        by_vision = vision_step(last, vision)

        # A frame that has found no motion can wait longer for the wheels, as it has nothing better to offer.
        patience = max(MAX_EXTRAPOLATION, self.settings.timeout) * (1 if vision.inliers else 2)
        is_reckoned = now - self._odometry_time <= patience
        if not is_reckoned:
            self._held_back += along_odom_axes(self._reckoning.coast_to(vision.stamp), self._pose_at_frame[2])
        uncalibrated, reckoned = self._reckoned_step(vision.stamp, seconds)

        if is_reckoned and not self._is_gyro_alone():
            follows_last = last is not None and last.stamp == vision.since
            self._choice = self._chooser.choose(
                vision, by_vision, reckoned, self._velocities[-1], follows_last=follows_last
            )
        else:
            self._choice = self._chooser.choose_without_wheels(vision) if last else NO_MOTION_FOUND
        if self._choice == BOTH_AGREE:
            self.calibration.learn(uncalibrated, by_vision.mean)

        step = self._chosen_step(by_vision, reckoned, seconds)
        if last:
            step = self._without_spin(step, reckoned.mean, seconds)
            self._keep_velocity(step, seconds)
        self._move(step)
        # A late frame corrects the newest total, so that stamps do not step back.
        newest = self._last_odometry.stamp if self._last_odometry and is_reckoned else vision.stamp
        return self._total(max(vision.stamp, newest))

    def _is_gyro_alone(self) -> bool:
        return self._last_odometry is not None and self._last_odometry.source == GYRO

    def _is_vision_in_use(self) -> bool:
        return self._choice.source == VISION and self._choice != NO_MOTION_FOUND

    def _reckoned_step(self, stamp: int, seconds: float) -> tuple[Floats, Step]:
        """Go on to a new frame. Return the step to it as the wheels gave it, and by dead reckoning."""
        wheels = self.wheels.at(stamp)
        uncalibrated = se2.between(self._wheels_at_frame, wheels)
        self._wheels_at_frame = wheels

        reckoned = self._reckoning.at(stamp)
        step = se2.between(self._reckoned_at_frame, reckoned)
        self._reckoned_at_frame = reckoned

        change_of_velocity = step / seconds - self._reckoned_velocity
        self._reckoned_velocity = step / seconds
        return uncalibrated, self._chooser.wheel_noise.with_covariance(step, change_of_velocity)

    def _chosen_step(self, by_vision: Step, reckoned: Step, seconds: float) -> Step:
        if self._choice in (BOTH_AGREE, VISION_IS_IMPRECISE):
            return reckoned.fused(by_vision)
        if self._choice == VISION_IS_SUSPECT:
            # What it differs by from the last sound velocity may all be a person's, and then repeats for some frames.
            difference = se2.difference(by_vision.mean, reckoned.mean)
            return by_vision.widened(np.abs(difference) * math.sqrt(max(SUSPECT_ERROR_TIME / seconds, 1.0)))
        return by_vision if self._is_vision_in_use() else reckoned

    def _without_spin(self, step: Step, by_wheels: Floats, seconds: float) -> Step:
        """Return the step, or the one at the recent velocity while the wheels seem to spin and vision cannot tell."""
        if self.settings.method == "paper":
            return step
        usual = np.mean([each.mean for each in self._velocities], axis=0) * seconds
        sigma = self._chooser.wheel_noise.sigmas(usual)[0]
        is_spinning = self._spin.goes_on(by_wheels, usual, seconds, sigma, seen=self._choice == WHEELS_SLIP)
        if is_spinning and self._choice.source == WHEELS:
            self._choice = WHEELS_SPIN
            self._spin.withhold(se2.compose(self._pose_at_frame, by_wheels), se2.compose(self._pose_at_frame, usual))
            step = Step(usual, step.covariance)
        self._pose_at_frame = self._spin.restore(self._pose_at_frame)
        return step

    def _keep_velocity(self, step: Step, seconds: float) -> None:
        self._velocities.append(step.times(1 / seconds))
        if self._choice not in (NO_MOTION_FOUND, VISION_IS_SUSPECT) and seconds > MIN_FRAME_TIME:
            self._reckoning.set_velocity(Velocity.measured(step.mean, step.covariance, seconds))

    def _move(self, step: Step) -> None:
        """Add a frame's step to the pose. If it is vision's, its covariance replaces that of dead reckoning."""
        if self._is_vision_in_use():
            covariance = step.covariance + VISION_DRIFT.covariance(step.mean)
            self._drift = self._drift + along_odom_axes(covariance, self._pose_at_frame[2])
            self._held_back = np.zeros((3, 3))
        self._pose_at_frame = se2.compose(self._pose_at_frame, step.mean)

    def _pose_at(self, reckoned: Floats) -> Floats:
        """Return the total for a pose by dead reckoning."""
        return se2.compose(self._pose_at_frame, se2.between(self._reckoned_at_frame, reckoned))

    def _total(self, stamp: int) -> Odometry:
        choice = self._choice
        if not self._is_vision_in_use():
            self._drift = self._drift + self._held_back
            self._held_back = np.zeros((3, 3))
            choice = GYRO_ALONE if self._is_gyro_alone() else choice
        pose = self._pose_at(self._reckoning.at(stamp))
        counted = self.wheels.counted_at(stamp) if self.wheels and not self._is_gyro_alone() else np.empty(0)
        return Odometry(stamp, pose, choice.source, choice.reason, self.epoch, counted, self._drift.ravel())

"""Cloud odometry: the running total in six degrees of freedom, from sweeps and from the odometry before it."""

import math

import numpy as np

from wayfix.core import se2, se3
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Odometry, PointCloud
from wayfix.core.robot import Mount
from wayfix.estimation.odometry.gyro import GYRO
from wayfix.estimation.odometry.track import CLOCK_RESET, MAX_EXTRAPOLATION, OdometryTrack
from wayfix.sensors.clouds.messages import CLOUD, drift_between
from wayfix.sensors.clouds.motion import PLANAR, Increment, MotionModel, in_six_axes
from wayfix.sensors.clouds.settings import CloudOdometrySettings
from wayfix.sensors.clouds.sweep import Sweep
from wayfix.sensors.clouds.tracker import Tracker

# A ring fills about 250 voxels. A few rings show lines rather than surfaces, and are better matched in the plane.
MIN_VOXELS_TO_START = 1000
MIN_VOXELS_TO_GO_ON = 500

LONGEST_GAP = 3.0  # s between two sweeps that are registered to one map. After more, a search would be too wide.
MIN_STEP_TIME = 0.01  # s. A sweep that follows sooner is a repeat, or from another lidar, and gives no velocity.

# The covariance that even well-matched sweeps drift by, for each metre or radian of motion. It is largest sideways,
# because a lidar that is mounted a degree askew has the base slide that way.
MATCH_DRIFT = np.diag([0.02, 0.04, 0.0, 0.0, 0.0, 0.003]) ** 2
LEVELLING_DISTANCE = 500.0  # m. Nothing measures gravity, so the ground is taken to be level on average over this.


class CloudOdometry:
    """Estimates the base's pose in the odom frame. While there are no sweeps to go by, it passes the wheels on."""

    def __init__(self, settings: CloudOdometrySettings, epoch: int = 0) -> None:
        self.settings = settings
        self.epoch = epoch
        self._motion = MotionModel(settings)
        self._tracker: Tracker | None = None
        self._wheels = OdometryTrack()  # or a gyro, or whatever else the odometry before this one is from
        self._newest: Odometry | None = None  # the last message in that track
        self._cloud_stamp: int | None = None  # of the last cloud that was registered, by which a repeat is known

        # As of the last sweep or, with no tracker, the last message from the wheels:
        self._stamp: int | None = None
        self._pose = np.eye(4)
        self._drift: Floats = np.zeros((3, 3))  # the sum of all steps' planar covariances, along the odom frame's axes
        self._wheels_then: Floats | None = None
        self._odometry_then: Odometry | None = None  # the wheels' last message at that time
        self._guessed: Floats = np.zeros((3, 3))  # what has been sent as the drift since, with no wheels to go by

    def add_odometry(self, odometry: Odometry) -> bool:
        """Take a message from the wheels or the gyro. Return whether it was of use."""
        self._wheels.add(odometry)
        if self._wheels.raw is not odometry.pose:  # the track has skipped it
            return False
        if self._stamp is None:
            self._pose = se3.from_planar(odometry.pose)  # so that the odom frame starts as the wheels' own
        if self._newest and odometry.stamp < self._newest.stamp - CLOCK_RESET:
            self._wheels_then = None  # the track has started anew
        self._newest = odometry
        if not self._is_tracking(odometry.stamp):
            self._coast(odometry.stamp)
        return True

    def add_cloud(self, cloud: PointCloud, mount: Mount) -> bool:
        """Register a sweep. Return whether it was of use."""
        sweep = Sweep(cloud, mount, self.settings.min_range, self.settings.max_range)
        is_usable = sweep.voxels >= (MIN_VOXELS_TO_GO_ON if self._tracker else MIN_VOXELS_TO_START)
        if not is_usable:
            if self._tracker and not self._is_tracking(sweep.stamp):
                self._coast(sweep.stamp)
            return False
        if not self._tracker or self._was_clock_set_back(sweep.stamp):
            self._coast(sweep.stamp)
            self._tracker = Tracker(self._motion, sweep)
            return True

        if self._motion.is_known:
            sweep.stamp_at_middle()
        seconds = self._seconds_until(sweep.stamp)
        if seconds < MIN_STEP_TIME or cloud.stamp == self._cloud_stamp:
            return False
        self._cloud_stamp = cloud.stamp
        step, covariance = self._tracker.step(sweep, seconds, self._increment(sweep.stamp))
        self._move(sweep.stamp, step, covariance + MATCH_DRIFT * se2.amount_of_motion(step[PLANAR]))
        return True

    def total(self, stamp: int, is_measured: bool) -> Odometry | None:
        """Return the odometry at a stamp, carried on from the last sweep. `is_measured` if a sweep has that stamp.

        With no wheels there is none between two sweeps. If the next is overdue, the velocity gives a guess.
        """
        seconds = self._seconds_until(stamp)
        increment = self._increment(stamp)
        is_a_guess = not (is_measured or (increment and increment.has_distance))
        if is_a_guess and (seconds <= MAX_EXTRAPOLATION if self._tracker else not increment):
            return None

        is_within_sweep = seconds < 0 and self._motion.is_known  # whose velocity is better than the wheels'
        prediction = self._motion.predict(seconds, None if is_within_sweep else increment)
        pose = self._pose @ se3.exp(prediction.step)
        grown = self._in_odom_frame(prediction.covariance) * (seconds > 0)
        if is_a_guess:
            self._guessed = grown
        counted = self._wheels.counted_at(stamp) if self._newest and self._newest.source != GYRO else np.empty(0)
        source = self._newest.source if self._newest and not self._tracker else CLOUD
        reason = self._newest.reason if self._newest else "no wheels"
        drift = (self._drift + grown).ravel()
        off_plane = se3.off_plane(pose) if self._tracker else np.empty(0)
        return Odometry(stamp, se3.to_planar(pose), source, reason, self.epoch, counted, drift, off_plane)

    def has_wheels(self, stamp: int) -> bool:
        """Return whether the odometry before this one is still being heard at a stamp."""
        return bool(self._wheels) and not self._wheels.has_stopped(stamp)

    def _seconds_until(self, stamp: int) -> float:
        return 0.0 if self._stamp is None else (stamp - self._stamp) / SECOND

    def _was_clock_set_back(self, stamp: int) -> bool:
        return self._stamp is not None and stamp < self._stamp - CLOCK_RESET

    def _is_tracking(self, stamp: int) -> bool:
        """Return whether the last sweep is recent enough for the next to be registered to the same map."""
        return self._tracker is not None and abs(self._seconds_until(stamp)) < LONGEST_GAP

    def _wheels_at(self, stamp: int) -> Floats | None:
        return self._wheels.at(stamp) if self.has_wheels(stamp) else None

    def _increment(self, stamp: int) -> Increment | None:
        """Return the wheels' step since the last sweep, or None if they were absent at either end."""
        wheels = self._wheels_at(stamp)
        if wheels is None or self._wheels_then is None or not self._newest:
            return None
        step = se2.between(self._wheels_then, wheels)
        return Increment(step, self._newest.source != GYRO, drift_between(self._odometry_then, self._newest))

    def _coast(self, stamp: int) -> None:
        """Move the pose to a stamp with no sweep to go by, and forget the local map and the velocity."""
        seconds = self._seconds_until(stamp)
        if self._was_clock_set_back(stamp):
            self._wheels_then = None
            seconds = 0.0
        increment = self._increment(stamp)
        prediction = self._motion.predict(seconds, increment)
        covariance = prediction.covariance
        if increment and increment.stated.any() and not self._tracker:  # It is only passed on, and so is its drift.
            covariance = in_six_axes(increment.stated)
        self._move(stamp, prediction.step, covariance)
        self._motion = MotionModel(self.settings)
        self._tracker = None

    def _move(self, stamp: int, step: Floats, covariance: Floats) -> None:
        """Add a twist and its covariance to the totals.

        The drift keeps what a guess has claimed, since those who followed the guess now make a jump of that size.
        """
        self._drift = self._drift + self._in_odom_frame(covariance) + self._guessed
        self._guessed = np.zeros((3, 3))
        pose = self._pose @ se3.exp(step)
        off_plane = se3.off_plane(pose)
        off_plane[1:] *= math.exp(-np.linalg.norm(step[:3]) / LEVELLING_DISTANCE)
        self._pose = se3.lifted(se3.to_planar(pose), off_plane)
        self._stamp = stamp
        self._wheels_then = self._wheels_at(stamp)
        self._odometry_then = self._newest

    def _in_odom_frame(self, covariance: Floats) -> Floats:
        """Return the planar part of a step's 6 x 6 covariance, along the odom frame's axes."""
        rotation = se2.rotation(se3.to_planar(self._pose)[2])
        return np.asarray(rotation @ covariance[np.ix_(PLANAR, PLANAR)] @ rotation.T)

"""Odometry as a filter needs it: the step between any two recent stamps, and how wrong that step may be."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import eigenvalues_exceed
from wayfix.core.messages import SECOND, Odometry
from wayfix.estimation.motion import Velocity
from wayfix.estimation.odometry import bias
from wayfix.estimation.odometry.gyro import GYRO
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.track import CLOCK_RESET, HISTORY, MAX_EXTRAPOLATION, OdometryTrack

WHEELS = "wheels"  # the source of odometry that still has the wheels' biases
MIN_SILENCE = SECOND // 2  # after which odometry counts as absent
MAX_MISSED_MESSAGES = 2.5  # Odometry that is slower than that counts as absent once it has missed about two messages.
MAX_PERIOD = 2 * SECOND  # A longer time between two messages is a gap, and says nothing of their rate.

NO_SLOPES = np.zeros((3, bias.BIASES))


class Moment(NamedTuple):
    """What odometry says of one stamp.

    `noise` and `bias_slopes` are sums over all steps so far. Each step's error is expressed as a small motion of the
    whole odom frame, because such motions simply add up. That is how an error in one step's turn becomes an error in
    all later positions.
    """

    seconds: float
    """On a clock that runs on when the stamps are set back."""
    pose: Floats
    """In the odom frame."""
    noise: Floats
    """The sum of the steps' covariances."""
    counted: bool
    """Whether odometry measured the base's motion at this time."""
    calibrated: bool
    """Whether that odometry is from a sensor which has corrected the wheels, as a laser or a camera does."""
    bias_slopes: Floats = NO_SLOPES
    """The sum of the steps' derivatives by the wheels' biases."""
    turn_counted: bool = False
    """Whether a gyro measured the turn, where nothing measured the rest."""
    last_velocity: Velocity | None = None
    """Where odometry has stopped: the last velocity that it measured."""
    uncounted_seconds: float = 0.0
    """Where odometry has stopped: for how long `pose` has not followed the base."""

    def since(self, earlier: "Moment") -> tuple[Floats, Floats]:
        """Return the step from an earlier moment and its covariance, in the base's frame at that moment."""
        step = se2.between(earlier.pose, self.pose)
        if self.noise is earlier.noise:
            return step, np.zeros((3, 3))
        grown = self.noise - earlier.noise
        to_step = self._to_step_from(earlier)
        covariance = to_step.dot(grown).dot(to_step.T)
        is_backwards = grown.trace() < 0
        return step, -covariance if is_backwards else covariance

    def bias_slopes_since(self, earlier: "Moment") -> Floats:
        """Return the derivatives of that step by the wheels' biases."""
        if self.bias_slopes is earlier.bias_slopes:
            return NO_SLOPES
        return np.asarray(self._to_step_from(earlier).dot(self.bias_slopes - earlier.bias_slopes))

    def _to_step_from(self, earlier: "Moment") -> Floats:
        """Return the matrix that turns a small motion of the odom frame into the error of the step to here."""
        x, y, _ = self.pose.tolist()
        cos = math.cos(earlier.pose.item(2))
        sin = math.sin(earlier.pose.item(2))
        return np.array((cos, sin, sin * x - cos * y, -sin, cos, cos * x + sin * y, 0.0, 0.0, 1.0)).reshape(3, 3)


class _Totals(NamedTuple):
    stamp: int
    noise: Floats
    bias_slopes: Floats


class Odometer:
    """Adds up the errors of the odometry in a track.

    It takes the covariance that the odometry states. `noise` is for odometry that states none, and also for the wheels
    if the user has given any of its settings.
    """

    def __init__(self, noise: OdometryNoise, track: OdometryTrack | None = None) -> None:
        self.noise = noise
        self.track = OdometryTrack() if track is None else track
        self.with_sensor_biases = True
        """Whether to add up the small biases of a laser's or a camera's odometry too. Only a filter needs them."""
        self._overrides_wheels = bool(noise.model_fields_set & OdometryNoise.model_fields.keys())
        self._totals = deque([_Totals(0, np.zeros((3, 3)), NO_SLOPES)], HISTORY)

        # Of the last message.
        self._pose: Floats | None = None
        self._source = WHEELS
        self._period = 0
        self._stated: tuple[int, Floats] | None = None  # its epoch, and as much of its drift as has been added up

        self._counted_stamp: int | None = None  # of the last message that was not from a gyro alone

        # The clock that only runs forwards.
        self._newest_stamp: int | None = None
        self._seconds = 0.0

    def follow(self, odometry: Odometry) -> None:
        """Take a message that has just been added to the track."""
        if not self.track:
            return
        pose = self.track.latest
        before = pose if self._pose is None else self._pose
        self._pose = pose
        self._source = odometry.source
        if odometry.source != GYRO:
            self._counted_stamp = odometry.stamp

        last = self._totals[-1]
        if 0 < odometry.stamp - last.stamp <= MAX_PERIOD:
            self._period = odometry.stamp - last.stamp
        noise = last.noise + self._step_noise(before, pose, odometry.epoch)
        slopes = last.bias_slopes
        if self._source == WHEELS or self.with_sensor_biases:
            effects = bias.effects(se2.between(before, pose)) * (1.0 if self._source == WHEELS else bias.SENSOR_SHARES)
            slopes = slopes + _to_frame_motion(pose, before.item(2)).dot(effects)
        self._totals.append(_Totals(odometry.stamp, noise, slopes))

    def at(self, stamp: int) -> Moment:
        """Return the moment of a stamp, which may be a little before or after the last message's."""
        totals = self._totals_at(stamp)
        is_running = self._is_running(stamp)
        only_turns = self._source == GYRO
        moment = Moment(
            self._seconds_at(stamp),
            self.track.at(stamp),
            totals.noise,
            counted=is_running and not only_turns,
            calibrated=self._source != WHEELS,
            bias_slopes=totals.bias_slopes,
            turn_counted=is_running and only_turns,
        )
        if moment.counted or self._counted_stamp is None:
            return moment
        return moment._replace(
            last_velocity=Velocity.unknown() if only_turns else self.track.measured_velocity(),
            uncounted_seconds=(stamp - self._counted_stamp) / SECOND - MAX_EXTRAPOLATION,
        )

    def set_back(self) -> None:
        """Forget the newest stamp, which may have been false."""
        self._newest_stamp = None

    def _seconds_at(self, stamp: int) -> float:
        if self._newest_stamp is None or stamp < self._newest_stamp - CLOCK_RESET:
            self._newest_stamp = stamp
        elif stamp > self._newest_stamp:
            self._seconds += (stamp - self._newest_stamp) / SECOND
            self._newest_stamp = stamp
        return self._seconds - (self._newest_stamp - stamp) / SECOND

    def _is_running(self, stamp: int) -> bool:
        silence = stamp - self._totals[-1].stamp
        return self._pose is not None and silence <= max(MIN_SILENCE, MAX_MISSED_MESSAGES * self._period)

    def _totals_at(self, stamp: int) -> _Totals:
        for totals in reversed(self._totals):
            if totals.stamp <= stamp:
                return totals
        return self._totals[0]

    def _step_noise(self, before: Floats, pose: Floats, epoch: int) -> Floats:
        """Return the covariance of the latest step, as a motion of the odom frame."""
        covariance = self._growth_of_drift(epoch)
        heading = pose.item(2) - self.track.raw.item(2)  # of the axes that the drift is stated along
        if covariance is None or (self._overrides_wheels and self._source == WHEELS):
            covariance = self.noise.covariance(se2.between(before, pose))
            heading = before.item(2)
        to_frame = _to_frame_motion(pose, heading)
        return np.asarray(to_frame.dot(covariance).dot(to_frame.T))

    def _growth_of_drift(self, epoch: int) -> Floats | None:
        """Return by how much the drift that the odometry states has grown, or None if it states none.

        A drift shrinks when a scan replaces the wheels' guess. It then has to make that up before it counts again.
        """
        drift = self.track.drift
        if drift is None or not math.isfinite(sum(drift.ravel().tolist())):
            self._stated = None
            return None
        if not self._stated or self._stated[0] != epoch:
            self._stated = epoch, drift
            return np.zeros((3, 3))
        grown = drift - self._stated[1]
        if not eigenvalues_exceed(grown, -1e-12 * (1 + drift.trace())):
            return np.zeros((3, 3))
        self._stated = epoch, drift
        return grown


def _to_frame_motion(pose: Floats, heading: float) -> Floats:
    """Return the matrix that turns an error of a pose, along axes with this heading, into a motion of its frame."""
    x, y, _ = pose.tolist()
    cos = math.cos(heading)
    sin = math.sin(heading)
    return np.array((cos, -sin, y, sin, cos, -x, 0.0, 0.0, 1.0)).reshape(3, 3)

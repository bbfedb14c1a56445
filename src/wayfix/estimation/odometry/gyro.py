"""Odometry with the heading from a gyro and the distance from the wheels."""

import logging
import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Imu, Odometry
from wayfix.estimation.motion import TURN_LIFETIME, TURN_RATE_CHANGE
from wayfix.estimation.odometry.gyro_bias import Bias, Comparison
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.steps import Step, StepReader, along_odom_axes
from wayfix.estimation.odometry.track import CLOCK_RESET, STALE_FOR, OdometryTrack

log = logging.getLogger(__name__)

GYRO = "gyro"  # the source of a total that only turns
LONGEST_GAP = SECOND // 2  # between readings; across a longer one, the turn is not known
SHORTEST_PERIOD = SECOND // 50  # between totals by the gyro alone
COMPARISON_SECONDS = 0.25  # over which gyro and wheels are compared, so that ticks and timing jitter average out
TURNING = 0.1  # rad/s, above a gyro's noise and the wheels' wobble
FASTEST = 10.0  # rad/s: no base turns so fast, but a gyro that counts degrees says so

# A gyro is used only while it turns with the wheels. They may slip, but not backwards or tenfold.
LARGEST_TURN_RATIO = 10.0
AGREEMENT_GAIN = 0.3  # the weight of the newest turn in the running share of those that agree
USABLE_AGREEMENT = 0.5
PROVEN_AGREEMENT = 0.9

# What the heading drifts by.
ANGLE_NOISE = 0.001  # rad after a second, from a cheap gyro's white noise
SCALE_NOISE = 0.02  # rad after turning 1 rad, from a scale that is 1 % off or a base that leans
BIAS_LIFETIME = 60.0  # s for which an error in the learned bias lasts
LONE_BIAS_SIGMA = 0.02  # rad/s. With no wheels to learn from, a slow turn cannot be told from the bias.
UNMEASURED_TURN_VARIANCE = (TURN_RATE_CHANGE * TURN_LIFETIME) ** 2  # rad^2 a second, by the motion model

NOTHING_YET = Comparison(0.0, 0.0, 0.0, 0.0)


class _Turn(NamedTuple):
    angle: float
    variance: float


class Gyro:
    """The wheels' odometry passes as it is until a gyro speaks.

    With no wheels, the total only turns, and its drift is that of the heading. `Gate` adds that of the position.
    """

    def __init__(self, noise: OdometryNoise | None = None) -> None:
        """`noise` is the wheels'."""
        self.bias = Bias()
        self._last_reading: Imu | None = None
        self._angles = OdometryTrack()  # the gyro's integral, bias and all
        self._wheel_steps = StepReader(noise or OdometryNoise())
        self._wheels = self._wheel_steps.track
        self._seconds_heard = 0.0
        self._seconds_without_wheels = 0.0  # by the gyro's clock

        # The total, and at its moment the stamp, the gyro's integral (if it was heard) and the drift.
        self._total: Floats | None = None
        self._total_stamp = 0
        self._total_angle: float | None = None
        self._drift: Floats = np.zeros((3, 3))

        self._comparison = NOTHING_YET
        self._agreement = 1.0  # the recent share of turns in which the gyro went with the wheels
        self._has_agreed = False
        self._has_turned = False
        self._is_at_rest = False

    def add_imu(self, imu: Imu) -> Odometry | None:
        """Integrate a reading. Returns the total if there are no wheels to give it."""
        last = self._last_reading
        is_out_of_order = last is not None and 0 <= last.stamp - imu.stamp < CLOCK_RESET
        if is_out_of_order or not math.isfinite(imu.turn_rate):
            return None
        self._integrate(imu)
        if self._total is None and self._total_angle is None:
            self._total_stamp = imu.stamp
            self._total_angle = 0.0
        if not self._is_alone() or 0 <= imu.stamp - self._total_stamp < SHORTEST_PERIOD:
            return None

        turn = self._turn_until(imu.stamp, wheel_step=None)
        total = self._move(Step(se2.pose(yaw=turn.angle), se2.diagonal(0.0, 0.0, turn.variance)))
        return Odometry(imu.stamp, total, GYRO, "no wheels", drift=self._drift.ravel())

    def add_wheels(self, odometry: Odometry) -> Odometry:
        """Return the wheels' odometry with the gyro's heading."""
        step = self._wheel_steps.read(odometry)
        if not self._wheels:
            return odometry
        if self._total is None:
            self._total = self._wheels.raw
            self._total_stamp = odometry.stamp
            self._total_angle = None
        if self._is_alone():  # the wheels are back, and other sensors have measured the way meanwhile
            step = Step.none()
        self._seconds_without_wheels = 0.0

        # An arc's chord turns by half as much as the base does.
        turn = self._turn_until(odometry.stamp, step)
        x, y, _ = se2.compose(se2.pose(yaw=(turn.angle - step.mean[2]) / 2), step.mean)
        covariance = se2.diagonal(0.0, 0.0, turn.variance)
        covariance[:2, :2] = step.covariance[:2, :2]
        total = self._move(Step(se2.pose(x, y, turn.angle), covariance))
        counted = odometry.counted if len(odometry.counted) else self._wheels.raw
        drift = self._drift.ravel()
        return Odometry(odometry.stamp, total, odometry.source, odometry.reason, counted=counted, drift=drift)

    def _move(self, step: Step) -> Floats:
        """Add a step to the total and to the drift, and return the total."""
        before = se2.pose() if self._total is None else self._total
        self._drift = self._drift + along_odom_axes(step.covariance, before.item(2))
        self._total = se2.compose(before, step.mean)
        return self._total

    def _integrate(self, imu: Imu) -> None:
        last = self._last_reading
        self._last_reading = imu
        if last and 0 < imu.stamp - last.stamp <= LONGEST_GAP:
            seconds = (imu.stamp - last.stamp) / SECOND
            angle = self._angles.raw[2] + (last.turn_rate + imu.turn_rate) / 2 * seconds
            self._seconds_without_wheels += seconds
            self._seconds_heard += seconds
        else:
            angle = 0.0
            self._angles = OdometryTrack()
            self._total_angle = None
        self._angles.add(Odometry(imu.stamp, se2.pose(yaw=se2.wrap(angle)), GYRO))

    def _is_alone(self) -> bool:
        """Return whether there are no wheels. Those that have spoken before are given time to restart."""
        return self._seconds_without_wheels > (STALE_FOR if self._wheels else LONGEST_GAP / SECOND)

    def _turn_until(self, stamp: int, wheel_step: Step | None) -> _Turn:
        """Return the turn since the last total: the gyro's where it was heard and is believed, and else the wheels'."""
        is_heard = self._last_reading and abs(stamp - self._last_reading.stamp) <= LONGEST_GAP
        angle = float(self._angles.at(stamp)[2]) if is_heard else None
        angle_before = self._total_angle
        seconds = (stamp - self._total_stamp) / SECOND
        self._total_stamp = stamp
        self._total_angle = angle

        metres, _, wheel_turn = (0.0, 0.0, 0.0) if wheel_step is None else wheel_step.mean.tolist()
        variance = UNMEASURED_TURN_VARIANCE * max(seconds, 0.0) if wheel_step is None else wheel_step.covariance[2, 2]
        without_gyro = _Turn(wheel_turn, variance)
        if angle is None or angle_before is None:
            return without_gyro
        gyro_turn = se2.wrap(angle - angle_before)
        self._compare(Comparison(seconds, metres, wheel_turn, gyro_turn), has_wheels=wheel_step is not None)

        turn = gyro_turn - self.bias.rate * seconds
        stands_still = self._is_at_rest and not (metres or wheel_turn) and abs(turn) < TURNING * abs(seconds)
        is_proven = self._has_agreed or wheel_step is None
        is_believed = is_proven and self._agreement >= USABLE_AGREEMENT and abs(turn) < FASTEST * abs(seconds)
        if stands_still or not is_believed:
            return without_gyro
        return _Turn(turn, self._variance_of(turn, abs(seconds), has_wheels=wheel_step is not None))

    def _variance_of(self, turn: float, seconds: float, *, has_wheels: bool) -> float:
        """Return what a turn by the gyro adds to the heading's variance.

        An error in the bias is the same in each step, so its variance grows with the square of the time while it lasts.
        """
        bias_variance = self.bias.variance if has_wheels else LONE_BIAS_SIGMA**2
        from_bias = 2 * bias_variance * min(self._seconds_heard, BIAS_LIFETIME) * seconds
        return ANGLE_NOISE**2 * seconds + SCALE_NOISE**2 * abs(turn) + from_bias

    def _compare(self, step: Comparison, *, has_wheels: bool) -> None:
        """Add a step to the comparison, and learn from that when it is long enough."""
        self._comparison = Comparison(*(total + more for total, more in zip(self._comparison, step, strict=True)))
        if self._comparison.seconds >= COMPARISON_SECONDS:
            self._learn(self._comparison, has_wheels=has_wheels)
            self._comparison = NOTHING_YET

    def _learn(self, comparison: Comparison, *, has_wheels: bool) -> None:
        """Judge the gyro, and update its bias. With no wheels, a turn that could be all bias is taken for that."""
        seconds, metres, wheel_turn, gyro_turn = comparison
        turn = gyro_turn - self.bias.rate * seconds
        gyro_turns = abs(turn) > TURNING * seconds
        wheels_turn = abs(wheel_turn) > TURNING * seconds
        was_usable = self._agreement >= USABLE_AGREEMENT

        self._has_turned |= gyro_turns
        if wheels_turn and (gyro_turns or not self._has_turned):  # a gyro that has worked may be right that they spin
            agrees = 1 / LARGEST_TURN_RATIO < turn / wheel_turn < LARGEST_TURN_RATIO
            self._agreement += AGREEMENT_GAIN * (agrees - self._agreement)
        if was_usable and self._agreement < USABLE_AGREEMENT:
            log.warning("The gyro does not turn as the wheels do, so it is not used. Check its axis, sign and unit.")

        was_expected = (was_usable or not wheels_turn) and self.bias.learn(comparison)
        if has_wheels and not (was_expected or wheels_turn):
            self.bias.widen()
        self._has_agreed |= was_expected and self._agreement > PROVEN_AGREEMENT
        self._is_at_rest = has_wheels and was_expected and not (metres or wheel_turn)

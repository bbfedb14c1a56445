"""The heading from a gyro, and the distance from the wheels, which also teach the gyro its bias."""

import logging
import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Imu, Odometry
from wayfix.estimation.odometry.track import CLOCK_RESET, STALE_FOR, OdometryTrack

log = logging.getLogger(__name__)

GYRO = "gyro"
GAP = SECOND // 2  # between readings, across which the turn is not known
LESSON = 0.25  # s, so that ticks and timing jitter average out
PERIOD = SECOND // 50  # of totals by the gyro alone, at least
TURNING = 0.1  # rad/s, above a gyro's noise and the wheels' wobble
FASTEST = 10.0  # rad/s: no base turns so fast, but a gyro that counts degrees says so
# Of the bias (rad/s), and of the wheels' errors of heading for each metre and for each radian:
PRIOR, WANDER = np.array([0.05, 0.02, 0.3]), np.array([1e-4, 3e-4, 1e-2])  # at first, and in a second
NOISE = np.array([0.004, 0.03, 0.3])  # and of a lesson, for each second, metre and radian in it


class Bias:
    """A Kalman filter on what the gyro turns more than the wheels. Their errors are states too, or they would pass
    for bias. So rest teaches the most, a straight drive less, and a turn next to nothing.
    """

    def __init__(self) -> None:
        self._errors, self._covariance = np.zeros(3), np.diag(PRIOR**2)

    @property
    def rate(self) -> float:
        return float(self._errors[0])

    def learn(self, motion: Floats, excess: float) -> bool:
        """`motion` is the seconds, metres and radians by the wheels. Returns whether it was as expected."""
        self._covariance = self._covariance + np.diag(WANDER**2 * motion[0])
        spread, surprise = self._covariance @ motion, excess - self._errors @ motion
        variance = motion @ spread + np.sum((NOISE * motion) ** 2)
        if expected := bool(surprise**2 < 9 * variance):
            self._errors = self._errors + spread * surprise / variance
            self._covariance = self._covariance - np.outer(spread, spread) / variance
        return expected

    def doubt(self) -> None:
        """After a surprise. If those go on for many seconds, it is the bias that has changed."""
        self._covariance[0, 0] *= 1.2 if self._covariance[0, 0] < TURNING**2 else 1.0


class Gyro:
    """Wheels pass as they are until a gyro speaks. With no wheels, the total only turns."""

    def __init__(self) -> None:
        self.bias, self._wheels, self._angles = Bias(), OdometryTrack(), OdometryTrack()
        self._reading: Imu | None = None
        self._total: Floats | None = None
        self._then: tuple[int, float | None] = 0, None  # the total's stamp, and the gyro's own angle there
        self._wheels_then, self._unheard = se2.pose(), 0.0  # and seconds since, by the gyro's clock
        self._lesson = np.zeros(4)  # seconds, the wheels' metres and radians, and the gyro's radians
        self._faith = 1.0  # the recent share of turns in which it went with the wheels
        self._has_agreed = self._has_turned = self._at_rest = False

    def add_imu(self, imu: Imu) -> Odometry | None:
        """Returns the total if there are no wheels to give it."""
        last = self._reading
        if not math.isfinite(imu.turn_rate) or (last and 0 <= last.stamp - imu.stamp < CLOCK_RESET):
            return None
        self._reading, angle = imu, 0.0
        if last and 0 < imu.stamp - last.stamp <= GAP:
            seconds = (imu.stamp - last.stamp) / SECOND
            angle = self._angles.raw[2] + (last.turn_rate + imu.turn_rate) / 2 * seconds
            self._unheard += seconds
        else:
            self._angles, self._then = OdometryTrack(), (self._then[0], None)
        self._angles.add(Odometry(imu.stamp, se2.pose(yaw=se2.wrap(angle)), GYRO))
        if self._total is None and self._then[1] is None:
            self._then = imu.stamp, 0.0
        if not self._is_alone() or 0 <= imu.stamp - self._then[0] < PERIOD:
            return None
        turn = self._turn_until(imu.stamp, None)
        self._total = se2.compose(se2.pose() if self._total is None else self._total, se2.pose(yaw=turn))
        return Odometry(imu.stamp, self._total, GYRO, "no wheels")

    def add_wheels(self, odometry: Odometry) -> Odometry:
        self._wheels.add(odometry)
        if not self._wheels:
            return odometry
        step, self._wheels_then = se2.between(self._wheels_then, self._wheels.latest), self._wheels.latest
        if self._total is None:
            self._total, self._then = self._wheels.raw, (odometry.stamp, None)
        if self._is_alone():  # others have told that way since
            step = se2.pose()
        self._unheard, turn = 0.0, self._turn_until(odometry.stamp, step)
        x, y, _ = se2.compose(se2.pose(yaw=(turn - step[2]) / 2), step)
        self._total = se2.compose(self._total, se2.pose(x, y, turn))
        counted = odometry.counted if len(odometry.counted) else self._wheels.raw
        return Odometry(odometry.stamp, self._total, odometry.source, odometry.reason, counted=counted)

    def _is_alone(self) -> bool:
        return self._unheard > (STALE_FOR if self._wheels else GAP / SECOND)

    def _turn_until(self, stamp: int, step: Floats | None) -> float:
        """Since the last total: by the gyro where it was heard and is believed, and else by the wheels' step."""
        heard = self._reading and abs(stamp - self._reading.stamp) <= GAP
        angle = float(self._angles.at(stamp)[2]) if heard else None
        (then, before), self._then = self._then, (stamp, angle)
        forward, _, told = se2.pose().tolist() if step is None else step.tolist()
        if angle is None or before is None:
            return float(told)
        seconds, raw = (stamp - then) / SECOND, se2.wrap(angle - before)
        self._lesson += seconds, forward, told, raw
        if self._lesson[0] >= LESSON:
            self._study(*self._lesson.tolist(), has_wheels=step is not None)
            self._lesson[:] = 0.0
        turn = raw - self.bias.rate * seconds
        at_rest = self._at_rest and not (forward or told) and abs(turn) < TURNING * abs(seconds)
        believed = self._faith >= 0.5 and (self._has_agreed or step is None) and abs(turn) < FASTEST * abs(seconds)
        return float(turn if believed and not at_rest else told)

    def _study(self, seconds: float, forward: float, told: float, raw: float, *, has_wheels: bool) -> None:
        """With no wheels, a turn that could be all bias is taken for that."""
        turn, believed = raw - self.bias.rate * seconds, self._faith >= 0.5
        turning, counting = abs(turn) > TURNING * seconds, abs(told) > TURNING * seconds
        self._has_turned |= turning
        if counting and (turning or not self._has_turned):  # wheels slip, but not backwards or tenfold
            self._faith += 0.3 * ((0.1 < turn / told < 10) - self._faith)
        if believed and self._faith < 0.5:
            log.warning("The gyro does not turn as the wheels do, so it is not used. Check its axis, sign and unit.")
        expected = (believed or not counting) and self.bias.learn(np.array([seconds, forward, told]), raw - told)
        if has_wheels and not (expected or counting):
            self.bias.doubt()
        self._has_agreed |= expected and self._faith > 0.9
        self._at_rest = has_wheels and expected and not (forward or told)

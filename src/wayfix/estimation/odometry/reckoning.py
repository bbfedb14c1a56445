"""Dead reckoning without the camera: by the wheels, and where they are silent by the motion model and a gyro."""

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Odometry
from wayfix.estimation.motion import Velocity
from wayfix.estimation.odometry.calibration import OdometryCalibration
from wayfix.estimation.odometry.coasting import Coasting
from wayfix.estimation.odometry.gyro import GYRO
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.steps import Step, StepReader
from wayfix.estimation.odometry.track import CLOCK_RESET, OdometryTrack


class DeadReckoning:
    """One unbroken total. Each method that moves it returns the covariance of that step."""

    def __init__(self, noise: OdometryNoise) -> None:
        self.noise = noise
        self.wheels = StepReader(noise)
        self.calibration = OdometryCalibration()
        self.total = OdometryTrack()
        self._coasting = Coasting()
        self._has_coasted = False  # since the last message from the wheels or the gyro

    def add(self, odometry: Odometry) -> Floats:
        """Move by a message from the wheels, without their bias, or by one from a gyro alone."""
        step = self.wheels.read(odometry)
        if self._has_coasted and self.wheels.track:
            step = self._rest_of_gap()
        self._has_coasted = False
        if odometry.source == GYRO:
            step = self._coasting.step(self._seconds_until(odometry.stamp), gyro=step)
            self._move(odometry.stamp, step.mean)
        else:
            self._move(odometry.stamp, self.calibration.correct(step.mean))
        return step.covariance

    def coast_to(self, stamp: int) -> Floats:
        """Move to a stamp by the motion model."""
        step = self._coasting.step(self._seconds_until(stamp))
        self._has_coasted = True
        self._move(stamp, step.mean)
        return step.covariance

    def at(self, stamp: int) -> Floats:
        """Return the total at a stamp. For one from long ago, as when the clock is set back, it is the latest."""
        if self.total and stamp <= self.total.latest_stamp - CLOCK_RESET:
            return self.total.latest
        return self.total.at(stamp)

    def set_velocity(self, velocity: Velocity | None) -> None:
        """Take the velocity to coast by, or None if it is not known."""
        self._coasting = Coasting(velocity)

    def _rest_of_gap(self) -> Step:
        """Return what is left of the step across a gap, most of which has been covered without the wheels."""
        track = self.wheels.track
        rest = se2.between(track.at(self.total.latest_stamp), track.latest)
        return Step(rest, self.noise.covariance(rest))

    def _seconds_until(self, stamp: int) -> float:
        return (stamp - self.total.latest_stamp) / SECOND if self.total else 0.0

    def _move(self, stamp: int, step: Floats) -> None:
        self.total.add(Odometry(stamp, se2.compose(self.total.raw, step), "dead reckoning"))

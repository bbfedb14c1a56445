"""Vision where it deserves trust, wheels where it does not."""

import logging
import math
from collections import deque
from typing import Literal

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Odometry, VisualMotion
from wayfix.core.settings import Settings
from wayfix.estimation.odometry.agreement import CHI_SQUARE, Step, WheelNoise, seen_step
from wayfix.estimation.odometry.calibration import OdometryCalibration
from wayfix.estimation.odometry.gyro import GYRO
from wayfix.estimation.odometry.spin import GRIP, Spin
from wayfix.estimation.odometry.track import OdometryTrack

log = logging.getLogger(__name__)

WHEELS, VISION = "wheels", "vision"
AGREE, UNSURE, SLIP = (VISION, "both agree"), (WHEELS, "vision is too unsure"), (VISION, "the wheels slip")
AGILITY = np.array([GRIP, GRIP, 2 * GRIP]) / 3  # sigmas of a base's acceleration, in m/s^2 and rad/s^2
SLIPPING = np.array([1.0, 0.0, 1.0])  # m and rad: wheels that slip still know that the base does not go sideways
SCALE_STRETCH = 3.0  # m of driving over which vision's scale is compared with the wheels'


class GateSettings(Settings):
    method: Literal["full", "paper"] = "full"
    """`paper` gates on the inliers alone, as the baseline."""
    min_inliers: int = Field(20, ge=3)
    """The fewest inliers that vision is believed on; half as many do where the wheels agree."""
    min_inlier_share: float = Field(0.5, ge=0, le=1)
    """The share of inliers that `paper` needs; `full` needs half of it to overrule the wheels."""
    min_spread: float = Field(1.0, ge=0)
    """Inliers that lie closer together than this may all be on one person. In metres."""
    timeout: float = Field(0.3, gt=0)
    """Seconds without a frame after which the camera counts as silent."""


class Gate:
    """The total is what is settled up to the last frame, plus what the wheels have counted since.

    So the wheels are always carrying the pose, a frame only corrects the last few centimetres however late it
    comes, and nothing jumps when the camera stops or returns.
    """

    def __init__(self, settings: GateSettings, epoch: int = 0) -> None:
        self.epoch = epoch
        self.settings, self.wheels, self.calibration = settings, OdometryTrack(), OdometryCalibration()
        self._calibrated = OdometryTrack()  # the wheels without their bias
        self._noise, self._spin = WheelNoise(), Spin()
        self._settled: Floats | None = None
        self._wheels_then = self._calibrated_then = self._wheels_velocity = se2.pose()  # at the last frame
        self._velocities: deque[Step] = deque(maxlen=8)  # of the last steps that were settled
        self._last: VisualMotion | None = None
        self._choice, self._frame_at, self._wheels_at = (WHEELS, "no camera"), -math.inf, -math.inf
        self._wheels_stamp = 0
        self._lengths = np.zeros(2)  # by vision and by wheels
        self._scale_is_off = self._only_turns = False

    def add_wheels(self, odometry: Odometry, now: float) -> Odometry:
        """`now` is in seconds, on a clock that runs whether or not the camera's does. A gyro may stand in."""
        before = self.wheels.latest if self.wheels else se2.pose()
        self.wheels.add(odometry)
        if self.wheels:
            step = self.calibration.correct(se2.between(before, self.wheels.latest))
            self._calibrated.add(Odometry(odometry.stamp, se2.compose(self._calibrated.raw, step), "calibrated"))
        self._only_turns = odometry.source == GYRO
        self._wheels_at, self._wheels_stamp = -math.inf if self._only_turns else now, odometry.stamp
        if self._settled is None:
            self._settled = self.wheels.raw  # so that the odom frame starts as the wheels' own
        if self._last and now - self._frame_at > self.settings.timeout:
            self._choice = WHEELS, "the camera is silent"
        return self._total(odometry.stamp)

    def add_vision(self, vision: VisualMotion, now: float) -> Odometry:
        last, self._last, self._frame_at = self._last, vision, now
        seconds = max((vision.stamp - last.stamp) / SECOND, 1e-3) if last else math.inf
        seen = seen_step(last, vision)
        told, counted = self._counted(vision.stamp, seconds)
        has_wheels = now - self._wheels_at <= 2 * self.settings.timeout
        if has_wheels:
            self._choice = self._choose(vision, seen, counted, whole=last is not None and last.stamp == vision.since)
        elif self._only_turns and not vision.inliers:
            self._choice = WHEELS, "no motion found"
        else:
            self._choice = VISION, "no wheels" if vision.inliers else "no wheels, and no motion found"
        step = seen if self._choice[0] == VISION else counted
        if self._choice in (AGREE, UNSURE):
            step = counted.fused(seen)
        if self._choice == AGREE:
            self.calibration.learn(told, seen.mean)
        self._settle(step, counted.mean, seconds)
        # A late frame corrects the newest total, so that stamps do not step back.
        return self._total(max(vision.stamp, self._wheels_stamp) if has_wheels else vision.stamp)

    def _counted(self, stamp: int, seconds: float) -> tuple[Floats, Step]:
        """The step since the last frame as the wheels told it, and without their bias."""
        wheels, calibrated = self.wheels.at(stamp), self._calibrated.at(stamp)
        told, step = se2.between(self._wheels_then, wheels), se2.between(self._calibrated_then, calibrated)
        change = step / seconds - self._wheels_velocity
        self._wheels_then, self._calibrated_then, self._wheels_velocity = wheels, calibrated, step / seconds
        return told, self._noise.counted(step, change)

    def _choose(self, vision: VisualMotion, seen: Step, counted: Step, whole: bool) -> tuple[str, str]:
        settings, share = self.settings, vision.inliers / max(vision.matches, 1)
        if vision.inliers < settings.min_inliers / (1 if settings.method == "paper" else 2):
            return WHEELS, "few inliers"
        if not whole:
            return WHEELS, "frames were dropped"
        if settings.method == "paper":
            return (VISION, "enough inliers") if share >= settings.min_inlier_share else (WHEELS, "low inlier share")
        if self._has_wrong_scale(seen.mean, counted.mean):
            return WHEELS, "the camera's scale is off"
        if vision.spread >= settings.min_spread:
            self._noise.learn(counted, seen)
        elif seen.surprise(counted) > CHI_SQUARE / 4:  # half as many sigmas
            return WHEELS, "the inliers lie on one small thing"
        if seen.agrees_with(counted):
            return AGREE if seen.fused(counted).covariance[2, 2] < counted.covariance[2, 2] / 2 else UNSURE
        if share >= settings.min_inlier_share / 2 and vision.inliers >= settings.min_inliers:
            # Wheels slip suddenly and along their track, while the base keeps its pace. A person does neither.
            seconds = (vision.stamp - vision.since) / SECOND
            pace = self._velocities[-1].times(seconds).widened(AGILITY * seconds**2)
            steady = pace.surprise(seen) < min(pace.surprise(counted), CHI_SQUARE)
            if steady and seen.agrees_with(counted.widened(SLIPPING)):
                return SLIP
            if share > 0.9 and vision.spread > 2 * settings.min_spread and vision.inliers > 5 * settings.min_inliers:
                return VISION, "the base is pushed"
        return WHEELS, "vision disagrees with the wheels"

    def _settle(self, step: Step, counted: Floats, seconds: float) -> None:
        settled = se2.pose() if self._settled is None else self._settled
        if self.settings.method == "full" and self._velocities:
            pace = np.mean([each.mean for each in self._velocities], axis=0) * seconds
            spins = self._spin.goes_on(counted, pace, seconds, self._noise.sigmas(pace)[0], seen=self._choice == SLIP)
            if spins and self._choice[0] == WHEELS:
                self._choice = WHEELS, "the wheels spin unseen: the last pace is kept"
                step = Step(pace, step.covariance)
                self._spin.withhold(se2.compose(settled, counted), se2.compose(settled, pace))
            settled = self._spin.restore(settled)
        self._settled = se2.compose(settled, step.mean)
        self._velocities.append(step.times(1 / seconds))

    def _has_wrong_scale(self, seen: Floats, counted: Floats) -> bool:
        """A wrong baseline scales every step, and a slip does not last."""
        lengths = math.hypot(seen[0], seen[1]), math.hypot(counted[0], counted[1])
        if min(lengths) > 0.05 * max(lengths) + 0.0005:  # else the base is stuck, or carried
            self._lengths += lengths
        if self._lengths[1] > SCALE_STRETCH or self._lengths[0] > 2 * SCALE_STRETCH:
            ratio, self._lengths = self._lengths[0] / self._lengths[1], np.zeros(2)
            self._scale_is_off = not 0.7 < ratio < 1.4
            if self._scale_is_off:
                log.warning(
                    f"Vision measures {ratio:.2f} times the wheels' distance, so the wheels are used. "
                    "Check the baseline in the camera's calibration, and the size of the wheels."
                )
        return self._scale_is_off

    def _total(self, stamp: int) -> Odometry:
        assert self._settled is not None
        since = se2.between(self._calibrated_then, self._calibrated.at(stamp))
        counted = self.wheels.counted_at(stamp) if self.wheels and not self._only_turns else np.empty(0)
        choice = (GYRO, "no wheels") if self._only_turns and self._choice[0] == WHEELS else self._choice
        return Odometry(stamp, se2.compose(self._settled, since), *choice, self.epoch, counted)

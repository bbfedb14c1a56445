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
from wayfix.estimation.odometry.calibration import OdometryCalibration
from wayfix.estimation.odometry.gyro import GYRO
from wayfix.estimation.odometry.track import OdometryTrack

log = logging.getLogger(__name__)

WHEELS, VISION = "wheels", "vision"
SILENT = WHEELS, "the camera is silent"
SLIP = VISION, "the wheels slip"
GRIP = 2.7  # m/s^2 that a base is taken to reach
SUDDEN, LONGEST_SPIN = 0.18, 0.7  # m/s gained from one frame to the next that are more than noise, and s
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


class _Spin:
    """Wheels that spin leap to a higher speed, hold it briefly, and fall back. A base gains speed and keeps it.

    So a leap is only a suspicion. If the wheels go on gaining or never fall back, what was withheld is given back.
    """

    def __init__(self) -> None:
        self._speed = 0.0  # of the wheels in the last frame
        self._lasted: list[float] = []  # the seconds of each frame since they leapt
        self._seen = self._cleared = False  # vision has seen this spin; the base has turned out to be that fast
        self._withheld = se2.pose()  # in the odom frame

    def goes_on(self, counted: Floats, pace: Floats, seconds: float, *, seen: bool) -> bool:
        """Take a frame's step by the wheels, the usual step before it, and whether vision sees them slip."""
        if not 0 < seconds < 0.15:  # across a gap there is no telling a leap from a ramp
            return False
        speed, usual = abs(counted[0]) / seconds, abs(pace[0]) / seconds
        gain, excess, self._speed = speed - self._speed, speed - usual, speed
        sudden = max(SUDDEN, GRIP * seconds)
        if seen:
            self._lasted, self._seen = [seconds], True
        elif not self._lasted:
            self._cleared &= gain > SUDDEN / 2  # for as long as that start lasts
            if min(gain, excess) > sudden and not self._cleared:
                self._lasted, self._seen = [seconds], False
        elif excess <= SUDDEN / 2 or gain < -sudden:
            self._lasted, self._withheld = [], se2.pose()
        elif sum(self._lasted) >= LONGEST_SPIN or (len(self._lasted) > 1 and gain > sudden / 2 and not self._seen):
            self._lasted, self._cleared = [], True  # a leap may straddle two frames, but not three
        else:
            self._lasted.append(seconds)
        if self._seen:
            self._withheld = se2.pose()
        return bool(self._lasted)

    def withhold(self, by_wheels: Floats, instead: Floats) -> None:
        self._withheld = se2.compose(self._withheld, se2.compose(by_wheels, se2.inverse(instead)))

    def restore(self, pose: Floats) -> Floats:
        """The pose with what was withheld, once the suspicion has proved false."""
        if self._lasted or not self._withheld.any():
            return pose
        pose, self._withheld = se2.compose(self._withheld, pose), se2.pose()
        return pose


class Gate:
    """The total is what is settled up to the last frame, plus what the wheels have counted since.

    So the wheels are always carrying the pose, a frame only corrects the last few centimetres, and
    nothing jumps when the camera stops or returns.
    """

    def __init__(self, settings: GateSettings, epoch: int = 0) -> None:
        self.epoch = epoch
        self.settings, self.wheels, self.calibration = settings, OdometryTrack(), OdometryCalibration()
        self._settled: Floats | None = None
        self._wheels_then = se2.pose()
        self._steps: deque[Floats] = deque(maxlen=8)  # the last ones that were settled
        self._last: VisualMotion | None = None
        self._choice, self._frame_at, self._wheels_at = (WHEELS, "no camera"), -math.inf, -math.inf
        self._lengths = np.zeros(2)  # by vision and by wheels
        self._spin = _Spin()
        self._scale_is_off = self._only_turns = False

    def add_wheels(self, odometry: Odometry, now: float) -> Odometry:
        """`now` is in seconds, on a clock that runs whether or not the camera's does. A gyro may stand in."""
        self.wheels.add(odometry)
        self._only_turns = odometry.source == GYRO
        self._wheels_at = -math.inf if self._only_turns else now
        if self._settled is None:
            self._settled = self.wheels.raw  # so that the odom frame starts as the wheels' own
        if self._last and now - self._frame_at > self.settings.timeout:
            self._choice = SILENT
        return self._total(odometry.stamp)

    def add_vision(self, vision: VisualMotion, now: float) -> Odometry:
        was_silent = self._choice == SILENT  # then the wheels have settled part of this step already
        last, self._last, self._frame_at = self._last, vision, now
        if self._settled is None:
            self._settled = se2.pose()
        seen = se2.between(last.pose, vision.pose) if last and vision.since != vision.stamp else se2.pose()
        wheels_now = self.wheels.at(vision.stamp)
        told, self._wheels_then = se2.between(self._wheels_then, wheels_now), wheels_now
        counted = self.calibration.correct(told)
        if self._only_turns and (was_silent or not vision.inliers):
            self._choice = WHEELS, "no motion found"
        elif now - self._wheels_at > 2 * self.settings.timeout:
            self._choice = VISION, "no wheels" if vision.inliers else "no wheels, and no motion found"
        else:
            whole = last is not None and last.stamp == vision.since and not was_silent
            self._choice = self._choose(vision, seen, counted, whole)
        if self._choice[1] == "both agree":
            self.calibration.learn(told, seen)
        step = seen if self._choice[0] == VISION else counted
        self._settle(step, counted, (vision.stamp - last.stamp) / SECOND if last else 0.0)
        return self._total(vision.stamp)

    def _choose(self, vision: VisualMotion, seen: Floats, counted: Floats, whole: bool) -> tuple[str, str]:
        settings, share = self.settings, vision.inliers / max(vision.matches, 1)
        if vision.inliers < settings.min_inliers / (1 if settings.method == "paper" else 2):
            return WHEELS, "few inliers"
        if not whole:
            return WHEELS, "frames were dropped"
        if settings.method == "paper":
            return (VISION, "enough inliers") if share >= settings.min_inlier_share else (WHEELS, "low inlier share")
        if self._has_wrong_scale(seen, counted):
            return WHEELS, "the camera's scale is off"
        length, turn = math.hypot(counted[0], counted[1]), abs(counted[2])
        sigmas = np.sqrt(vision.covariance.diagonal()[[0, 1, 5]])
        allowed = np.array([0.004 + 0.1 * length + 0.05 * turn] * 2 + [0.003 + 0.1 * turn + 0.1 * length])
        gap = np.abs(se2.difference(seen, counted))
        if vision.spread < settings.min_spread and np.any(gap > allowed / 2):  # unless it stands still
            return WHEELS, "the inliers lie on one small thing"
        if np.any(3 * sigmas > allowed):
            return WHEELS, "vision is too unsure"
        if np.all(gap < allowed + 3 * sigmas):
            return VISION, "both agree"
        if share >= settings.min_inlier_share / 2 and vision.inliers >= settings.min_inliers:
            # Wheels slip suddenly and along their track, while the base keeps its pace. A person does neither.
            steady = any(np.all(np.abs(seen - earlier) < allowed / 2 + 3 * sigmas) for earlier in self._steps)
            if steady and abs(seen[1] - counted[1]) < allowed[1] / 2 + 3 * sigmas[1]:
                return SLIP
            if share > 0.9 and vision.spread > 2 * settings.min_spread and vision.inliers > 5 * settings.min_inliers:
                return VISION, "the base is pushed"
        return WHEELS, "vision disagrees with the wheels"

    def _settle(self, step: Floats, counted: Floats, seconds: float) -> None:
        assert self._settled is not None
        if self.settings.method == "full" and self._steps:
            pace = np.mean(self._steps, axis=0)
            if self._spin.goes_on(counted, pace, seconds, seen=self._choice == SLIP) and self._choice[0] == WHEELS:
                self._choice, step = (WHEELS, "the wheels spin unseen: the last pace is kept"), pace
                self._spin.withhold(se2.compose(self._settled, counted), se2.compose(self._settled, pace))
            self._settled = self._spin.restore(self._settled)
        self._settled = se2.compose(self._settled, step)
        self._steps.append(step)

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
        if self._choice == SILENT:
            wheels_now = self.wheels.at(stamp)  # settle step by step, as the calibration is for short steps
            step, self._wheels_then = se2.between(self._wheels_then, wheels_now), wheels_now
            self._settled = se2.compose(self._settled, self.calibration.correct(step))
        since = se2.between(self._wheels_then, self.wheels.at(stamp))
        counted = self.wheels.counted_at(stamp) if self.wheels and not self._only_turns else np.empty(0)
        choice = (GYRO, "no wheels") if self._only_turns and self._choice[0] == WHEELS else self._choice
        return Odometry(stamp, se2.compose(self._settled, since), *choice, self.epoch, counted)

"""Choosing between vision and the wheels for one frame. Vision may follow a person, and the wheels may slip."""

import logging
import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, VisualMotion
from wayfix.estimation.odometry.agreement import CHI_SQUARE, WheelNoise, agree
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.spin import MAX_ACCELERATION
from wayfix.estimation.odometry.steps import Step

log = logging.getLogger(__name__)

WHEELS = "wheels"
VISION = "vision"

CLUSTERED_CHI_SQUARE = CHI_SQUARE / 4  # Inliers that may all be on one person must agree within half as many sigmas.

# Standard deviations of [forward, left, turn].
ACCELERATION_SIGMAS = MAX_ACCELERATION / 3 * np.array([1.0, 1.0, 2.0])  # m/s^2 and rad/s^2; the limit is at three
SLIP_SIGMAS = np.array([1.0, 0.0, 1.0])  # m and rad. Wheels that slip still know that the base does not go sideways.

# Vision is believed whatever the wheels say if its inliers are more than a crowd could give.
OVERWHELMING_SHARE = 0.9  # of the matches
OVERWHELMING_SPREAD = 2.0  # times `min_spread`
OVERWHELMING_COUNT = 5  # times `min_inliers`

SCALE_STRETCH = 3.0  # m of driving over which vision's scale is compared with the wheels'. No slip lasts so long.
MIN_SCALE = 0.7  # of vision's distance to the wheels'. No tyre or floor explains less.
MAX_SCALE = 1.4  # likewise
STUCK_RATIO = 0.05  # of the shorter step to the longer, below which the base is stuck or carried
MIN_SCALE_STEP = 0.0005  # m. A shorter step is noise.


class GateSettings(OdometryNoise):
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


class Choice(NamedTuple):
    """As in `Odometry`."""

    source: str
    reason: str


BOTH_AGREE = Choice(VISION, "both agree")
VISION_IS_IMPRECISE = Choice(WHEELS, "vision is too unsure")
WHEELS_SLIP = Choice(VISION, "the wheels slip")
VISION_ALONE = Choice(VISION, "no wheels")
NO_MOTION_FOUND = Choice(VISION, "no wheels, and no motion found")
VISION_IS_SUSPECT = Choice(VISION, "no wheels, and vision may be following a person")


class Chooser:
    def __init__(self, settings: GateSettings) -> None:
        self.settings = settings
        self.wheel_noise = WheelNoise()
        self._scale = _ScaleCheck()

    def choose(
        self, vision: VisualMotion, by_vision: Step, by_wheels: Step, last_velocity: Step, *, follows_last: bool
    ) -> Choice:
        """Choose the source of a frame's step. `follows_last` is False if messages were dropped before this one."""
        settings = self.settings
        is_paper = settings.method == "paper"
        if vision.inliers < (settings.min_inliers if is_paper else settings.min_inliers / 2):
            return Choice(WHEELS, "few inliers")
        if not follows_last:
            return Choice(WHEELS, "frames were dropped")
        if is_paper:
            is_enough = _inlier_share(vision) >= settings.min_inlier_share
            return Choice(VISION, "enough inliers") if is_enough else Choice(WHEELS, "low inlier share")

        self._scale.add(by_vision.mean, by_wheels.mean)
        if self._scale.is_wrong:
            return Choice(WHEELS, "the camera's scale is off")
        if vision.spread >= settings.min_spread:
            self.wheel_noise.learn(by_wheels, by_vision)
        elif by_vision.squared_distance(by_wheels) > CLUSTERED_CHI_SQUARE:
            return Choice(WHEELS, "the inliers lie on one small thing")
        if agree(by_vision, by_wheels):
            halves_heading_variance = by_vision.fused(by_wheels).covariance[2, 2] < by_wheels.covariance[2, 2] / 2
            return BOTH_AGREE if halves_heading_variance else VISION_IS_IMPRECISE

        may_overrule = self._has_enough_inliers(vision)
        if may_overrule and _is_slip(by_vision, by_wheels, last_velocity, (vision.stamp - vision.since) / SECOND):
            return WHEELS_SLIP
        if may_overrule and self._is_overwhelming(vision):
            return Choice(VISION, "the base is pushed")
        return Choice(WHEELS, "vision disagrees with the wheels")

    def choose_without_wheels(self, vision: VisualMotion) -> Choice:
        """Say what a frame is worth where nothing else measures the step."""
        if not vision.inliers:
            return NO_MOTION_FOUND
        is_sound = self._has_enough_inliers(vision) and vision.spread >= self.settings.min_spread
        return VISION_ALONE if is_sound else VISION_IS_SUSPECT

    def _has_enough_inliers(self, vision: VisualMotion) -> bool:
        """Return whether vision may be believed with no support from the wheels."""
        settings = self.settings
        return vision.inliers >= settings.min_inliers and _inlier_share(vision) >= settings.min_inlier_share / 2

    def _is_overwhelming(self, vision: VisualMotion) -> bool:
        return (
            _inlier_share(vision) > OVERWHELMING_SHARE
            and vision.spread > OVERWHELMING_SPREAD * self.settings.min_spread
            and vision.inliers > OVERWHELMING_COUNT * self.settings.min_inliers
        )


def _inlier_share(vision: VisualMotion) -> float:
    return vision.inliers / max(vision.matches, 1)


def _is_slip(by_vision: Step, by_wheels: Step, last_velocity: Step, seconds: float) -> bool:
    """Return whether the wheels have left the base's velocity along their track, while vision has kept it.

    That is how wheels slip. Vision that follows a person does neither.
    """
    expected = last_velocity.times(seconds).widened(ACCELERATION_SIGMAS * seconds**2)
    is_vision_steady = expected.squared_distance(by_vision) < min(expected.squared_distance(by_wheels), CHI_SQUARE)
    return is_vision_steady and agree(by_vision, by_wheels.widened(SLIP_SIGMAS))


class _ScaleCheck:
    """Finds a wrong stereo baseline, which scales every step."""

    def __init__(self) -> None:
        self.is_wrong = False
        self._vision_metres = 0.0
        self._wheel_metres = 0.0

    def add(self, by_vision: Floats, by_wheels: Floats) -> None:
        vision_metres = math.hypot(by_vision[0], by_vision[1])
        wheel_metres = math.hypot(by_wheels[0], by_wheels[1])
        if min(vision_metres, wheel_metres) > STUCK_RATIO * max(vision_metres, wheel_metres) + MIN_SCALE_STEP:
            self._vision_metres += vision_metres
            self._wheel_metres += wheel_metres
        if self._wheel_metres <= SCALE_STRETCH and self._vision_metres <= 2 * SCALE_STRETCH:
            return

        ratio = self._vision_metres / self._wheel_metres
        self._vision_metres = 0.0
        self._wheel_metres = 0.0
        self.is_wrong = not MIN_SCALE < ratio < MAX_SCALE
        if self.is_wrong:
            log.warning(
                f"Vision measures {ratio:.2f} times the wheels' distance, so the wheels are used. "
                "Check the baseline in the camera's calibration, and the size of the wheels."
            )

"""A pose that a controller can follow: odometry, and a correction that changes only slowly."""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Estimate, Odometry, SmoothPose, Status
from wayfix.core.reliability import BELIEVED, DEGRADED_ERROR, MAX_TRACKING_ERROR
from wayfix.core.settings import Settings
from wayfix.estimation.odometry.track import MAX_SILENCE, OdometryTrack

# A correction that is larger than this is a jump. It would take seconds to spread, and the pose is wrong meanwhile.
MAX_SPREAD = MAX_TRACKING_ERROR  # m
MAX_SPREAD_TURN = 0.5  # rad
SETTLING_TIME = 2 * SECOND  # for which a new pose that is only `degraded` must stay, before it is jumped to
# The longest time between two outputs that counts for the correction, so that a late one takes no larger step.
LONGEST_STEP = 0.025  # s
SILENT_AFTER = 2 * SECOND  # without a pose, after which the status is `lost`


class SmootherSettings(Settings):
    rate: float = Field(50.0, ge=1, le=100)
    """Outputs a second."""
    max_correction_speed: float = Field(0.2, gt=0)
    """Metres a second by which the pose may depart from odometry. It never does by more than 25 ms' worth at once."""
    max_correction_turn: float = Field(0.3, gt=0)
    """The same for the heading, in radians a second."""


class Smoother:
    """It rides on the wheels while they are running, as no scan or picture ever corrects those."""

    def __init__(self, settings: SmootherSettings) -> None:
        self._settings = settings
        self._wheels = OdometryTrack()
        self._odometry = OdometryTrack()
        self._estimate: Estimate | None = None
        self._last: SmoothPose | None = None
        self._rode_on: tuple[OdometryTrack, Floats] | None = None  # at the last output, with its pose then
        self._far_since: int | None = None  # the stamp since which the pose has stayed in a far place
        self._far_gap = se2.pose()

    def add_wheels(self, odometry: Odometry) -> None:
        self._wheels.add(odometry)

    def add_odometry(self, odometry: Odometry) -> None:
        """Take the robot's best odometry, which stands in where there are no wheels."""
        self._odometry.add(odometry)

    def add_estimate(self, estimate: Estimate) -> None:
        if np.isfinite(estimate.pose).all():
            self._estimate = estimate

    def at(self, stamp: int) -> SmoothPose | None:
        """Return the next output, which is for this stamp. There is none until the robot has a pose."""
        estimate = self._estimate
        last = self._last
        if estimate is None or (last is None and estimate.status not in BELIEVED):
            return None
        track = self._track_at(stamp)
        odometry = track.at(stamp)
        target = se2.compose(estimate.pose, se2.between(track.at(estimate.stamp), odometry))
        pose = self._carried_on(last, track, odometry) if last else target
        self._rode_on = track, odometry

        gap = se2.difference(target, pose)
        is_far = math.hypot(*gap[:2]) > MAX_SPREAD or abs(gap[2]) > MAX_SPREAD_TURN
        is_far |= bool(last and last.floor and estimate.floor not in ("", last.floor))
        jumps = is_far and self._has_settled(estimate, gap, stamp)
        if not is_far or jumps:
            self._far_since = None
        if jumps:
            pose = target
        elif last and not is_far and estimate.status in BELIEVED:
            pose = pose + self._limited(gap, (stamp - last.stamp) / SECOND)
        pose = se2.pose(pose[0], pose[1], se2.wrap(pose[2]))

        left = se2.difference(target, pose)
        floor = last.floor if last and is_far and not jumps else estimate.floor
        self._last = SmoothPose(
            stamp,
            pose,
            track.velocity(stamp),
            estimate.covariance + np.outer(left, left),
            _status(estimate, stamp, left, is_held_back=is_far and not jumps),
            jumped=jumps,
            jumps=(last.jumps if last else 0) + jumps,
            floor=floor,
            anchor=estimate.anchor,
        )
        return replace(self._last, pose=pose.copy())

    def _track_at(self, stamp: int) -> OdometryTrack:
        """Return the wheels, unless they have stopped and the other odometry has not."""
        are_wheels_behind = not self._wheels or (
            self._wheels.has_stopped(stamp) and not self._odometry.has_stopped(stamp)
        )
        return self._odometry if are_wheels_behind and self._odometry else self._wheels

    def _carried_on(self, last: SmoothPose, track: OdometryTrack, odometry: Floats) -> Floats:
        """Return the last output, moved as odometry has since. That includes any error of its last prediction."""
        assert self._rode_on
        last_track, last_odometry = self._rode_on
        before = last_odometry if last_track is track else track.at(last.stamp)
        return se2.compose(last.pose, se2.between(before, odometry))

    def _has_settled(self, estimate: Estimate, gap: Floats, stamp: int) -> bool:
        """Return whether a far pose is worth the one jump. While it is searching, a localizer may try several."""
        has_moved = math.dist(gap[:2], self._far_gap[:2]) > MAX_SPREAD
        if self._far_since is None or has_moved or estimate.status not in BELIEVED:
            self._far_since = stamp
        self._far_gap = gap
        return estimate.status is Status.TRACKING or stamp - self._far_since >= SETTLING_TIME

    def _limited(self, gap: Floats, seconds: float) -> Floats:
        seconds = min(max(seconds, 0.0), LONGEST_STEP)
        distance = math.hypot(*gap[:2])
        share = min(self._settings.max_correction_speed * seconds / distance, 1.0) if distance else 0.0
        most_turn = self._settings.max_correction_turn * seconds
        return se2.pose(gap[0] * share, gap[1] * share, min(max(gap[2], -most_turn), most_turn))


def _status(estimate: Estimate, stamp: int, left: Floats, *, is_held_back: bool) -> Status:
    """Return the pose's status, or a worse one if the output is not there yet or the pose is old."""
    age = stamp - estimate.stamp
    if is_held_back or age > SILENT_AFTER or estimate.status not in BELIEVED:
        return Status.LOST
    if age > MAX_SILENCE * SECOND or math.hypot(*left[:2]) > DEGRADED_ERROR:
        return Status.DEGRADED
    return estimate.status

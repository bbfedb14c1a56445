"""The base class of localizers: odometry, the start pose and the arbiter's hints go in, and an Estimate comes out."""

import logging
import math
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from wayfix.core import messages, se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Estimate, Message, Odometry, Reset, Status
from wayfix.core.reliability import BELIEVED, LOST_ERROR, expected_error, with_floor
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.odometer import Moment, Odometer
from wayfix.estimation.odometry.track import CLOCK_RESET, OdometryTrack
from wayfix.runtime.operators.operator import Operator
from wayfix.runtime.placement import Placement

log = logging.getLogger(__name__)

# After a start, hints are ignored for a number of estimates, so that the start has time to work. The number doubles
# with each hint that a lost localizer takes, or else bad hints would leave it no time to search by itself.
MIN_HINT_BACKOFF = 10  # estimates: about a second
MAX_HINT_BACKOFF = 16 * MIN_HINT_BACKOFF

HINT_COVARIANCE = np.diag([0.05, 0.05, 0.03]) ** 2  # added to a hint's own, since two maps never quite agree
UNMOVED_DISTANCE = 0.5  # m by odometry, within which the robot still stands where it was given a pose

# The device that each kind of message comes from. Localizers that share one also share its errors and its faults.
DEVICES: dict[type[Message] | None, str] = {
    messages.Scan: "lidar",
    messages.Beams: "lidar",
    messages.PointCloud: "lidar",
    messages.StereoImage: "stereo",
    messages.Edges: "stereo",
    messages.ColourImage: "rgbd",
    messages.DepthImage: "rgbd",
    messages.Sightings: "rgbd",
    messages.CameraImage: "camera",
    messages.GnssFix: "gnss",
}


class _Start(NamedTuple):
    """A pose to start from."""

    pose: Floats
    covariance: Floats
    odometry: Floats | None
    """The pose by odometry at the same moment, or None if there has been no odometry yet."""


class Localizer(Operator):
    """Write `start_at`; in each sensor's handler, call `odometry_at` and then `publish`."""

    outputs: ClassVar[dict[str, type[Message]]] = {"estimate": Estimate}

    def __init__(self, placement: Placement | None = None, *, opened: bool = True) -> None:
        super().__init__(placement, opened=opened)
        self._track = OdometryTrack()
        self._odometer: Odometer | None = None  # only for a localizer that asks for moments
        self._last_odometry: Odometry | None = None
        self._last: Estimate | None = None
        self._hint_backoff = MIN_HINT_BACKOFF
        self._estimates_since_start = MIN_HINT_BACKOFF  # so that a first hint is taken at once
        self._started_at = 0  # the stamp of the last start
        self._pending: _Start | None = None  # to be taken up with the next measurement
        self._last_reset: _Start | None = None
        if self.shared.start and not self.restarts:  # After a restart the robot is elsewhere.
            self._pending = _Start(se2.pose(*self.shared.start), self._start_covariance(), None)

    def open(self) -> None:
        if self.shared.map and self.is_idle():
            log.info(f"This localizer is idle, as it has no {' and no '.join(self.layers)} layer to use.")

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        """Forget the past: at the measurement that comes next, the base is here on the map."""
        raise NotImplementedError

    def forget(self) -> None:
        """Give up the pose: search for the robot if you can, and else wait for a hint."""

    def odometry_at(self, stamp: int) -> Floats:
        """Return the base's pose by odometry at a stamp, with any jump taken out.

        If a start pose, a reset or a hint is waiting, this first carries it on to the stamp and calls `start_at`.
        """
        odometry = self._track.at(stamp)
        if self._pending:
            start = self._pending
            step = se2.between(odometry if start.odometry is None else start.odometry, odometry)
            covariance = se2.propagate(start.pose, start.covariance, step, OdometryNoise().covariance(step))
            self.start_at(se2.compose(start.pose, step), covariance)
            self._pending = None
            self._estimates_since_start = 0
            self._started_at = stamp
        return odometry

    def moment_at(self, stamp: int) -> Moment:
        """Do what `odometry_at` does, but return all that odometry knows of the stamp, for a filter's prediction."""
        self.odometry_at(stamp)
        return self._running_odometer().at(stamp)

    def has_odometry(self) -> bool:
        return bool(self._track)

    def publish(self, estimate: Estimate) -> None:
        """Send an estimate."""
        if self._reads and not estimate.reads:
            estimate = replace(estimate, reads=self._reads)
        if self._has_floors:
            estimate = with_floor(estimate, self.floor, is_needed=True)
        self._last = estimate
        self._estimates_since_start += 1
        has_recovered = estimate.status is Status.TRACKING and self._estimates_since_start > 2 * self._hint_backoff
        if has_recovered:
            self._hint_backoff = MIN_HINT_BACKOFF
        self.send("estimate", estimate)

    def on_odometry(self, odometry: Odometry) -> None:
        self._track.add(odometry)
        self._last_odometry = odometry
        if self._odometer:
            self._odometer.follow(odometry)
        if self._pending and self._pending.odometry is None and self._track:
            self._pending = self._pending._replace(odometry=self._track.latest)

    def on_reset(self, reset: Reset) -> None:
        self._pending = None
        self._last_reset = None
        self._estimates_since_start = 0
        if reset.search:
            self.forget()
        else:
            self._pending = _Start(reset.pose, reset.covariance, self._track.latest if self._track else None)
            self._last_reset = self._pending

    def on_hint(self, hint: Estimate) -> None:
        has_first_start_waiting = self._pending is not None and self._last is None
        is_too_coarse = expected_error(hint.covariance) > LOST_ERROR
        if has_first_start_waiting or is_too_coarse or not self._wants(hint):
            return
        if self._last and self._last.status is Status.LOST and not self._pending:
            self._hint_backoff = min(2 * self._hint_backoff, MAX_HINT_BACKOFF)
        self._pending = _Start(hint.pose, hint.covariance + HINT_COVARIANCE, self._track.at(hint.stamp))

    @cached_property
    def _reads(self) -> tuple[str, ...]:
        """The devices whose data comes in on the wired inputs."""
        kinds = (self.kind_of(port) for port in self._placement.inputs)
        return tuple(sorted({DEVICES[kind] for kind in kinds if kind in DEVICES}))

    def _running_odometer(self) -> Odometer:
        """Return the odometer, which is made when it is first needed."""
        if not self._odometer:
            self._track.checks_by_wheels = True
            self._odometer = Odometer(self._odometry_noise(), self._track)
            if self._last_odometry:
                self._odometer.follow(self._last_odometry)
        return self._odometer

    def _odometry_noise(self) -> OdometryNoise:
        """Return those of this localizer's settings that are about odometry."""
        if isinstance(self.settings, OdometryNoise):
            return self.settings
        names = type(self.settings).model_fields.keys() & OdometryNoise.model_fields.keys()
        return OdometryNoise(**{name: getattr(self.settings, name) for name in names})

    def _wants(self, hint: Estimate) -> bool:
        """Return whether to start again from a hint: with no pose, when lost, or when overruled by the arbiter."""
        if hint.status not in BELIEVED or self._estimates_since_start < self._hint_backoff:
            return False
        last = self._last
        if last is None or last.status is Status.INITIALIZING:
            return True
        if last.status is Status.LOST and hint.source != last.source:
            return True
        predates_last_start = 0 <= self._started_at - hint.stamp < CLOCK_RESET
        return last.source in hint.rejected and not predates_last_start

    def _is_for_handler(self, message: Message) -> bool:
        return not (isinstance(message, Reset) and message.keeps_pose)

    def _enter_floor(self, floor: str) -> None:
        self._last_reset = None  # which was for the floor that it leaves
        super()._enter_floor(floor)

    def _start_on_new_map(self) -> None:
        """Choose the pose to start from on a new map.

        A pose that was given where the robot still stands was meant for the new map, and only came first. Without one,
        the last estimate carries over.
        """
        reset = self._last_reset
        self._last_reset = None
        if reset and self._stands_at(reset):
            self._pending = reset
        elif self._last and self._last.status in BELIEVED and not self._pending:
            covariance = self._last.covariance + self._start_covariance()
            self._pending = _Start(self._last.pose, covariance, self._track.at(self._last.stamp))

    def _stands_at(self, start: _Start) -> bool:
        """Return whether, by odometry, the robot is still where it was for this start."""
        return start.odometry is not None and math.dist(start.odometry[:2], self._track.latest[:2]) < UNMOVED_DISTANCE

    def _start_covariance(self) -> Floats:
        return np.diag(self.shared.start_sigma) ** 2

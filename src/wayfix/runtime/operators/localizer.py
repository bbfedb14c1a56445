"""The base class of localizers: odometry in, the start pose and the arbiter's hint, an Estimate out."""

import math
from typing import ClassVar

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Estimate, Message, Odometry, Reset, Status
from wayfix.core.reliability import BELIEVED
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.track import CLOCK_RESET, OdometryTrack
from wayfix.runtime.operators.operator import Operator
from wayfix.runtime.placement import Placement

PATIENCE = 10  # estimates that a hint is given to work before another is taken
SAME_PLACE = 0.5  # m


class Localizer(Operator):
    """Write `start_at`; in each sensor's handler, call `odometry_at` and then `publish`."""

    outputs: ClassVar[dict[str, type[Message]]] = {"estimate": Estimate}

    def __init__(self, placement: Placement | None = None, *, opened: bool = True) -> None:
        super().__init__(placement, opened=opened)
        self._track = OdometryTrack()
        self._last: Estimate | None = None
        self._since_start, self._started_at = PATIENCE, 0
        self._patience = PATIENCE
        # A pose to start from, its covariance, and the odometry that goes with it.
        self._pending: tuple[Floats, Floats, Floats | None] | None = None
        self._given: tuple[Floats, Floats, Floats] | None = None  # likewise, of the last reset
        if self.shared.start and not self.restarts:  # after a restart the robot is elsewhere
            self._pending = se2.pose(*self.shared.start), np.diag(self.shared.start_sigma) ** 2, None

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        """Forget the past: at the measurement that comes next, the base is here on the map."""
        raise NotImplementedError

    def forget(self) -> None:
        """Give up the pose: search for the robot if you can, and else wait for a hint."""

    def odometry_at(self, stamp: int) -> Floats:
        """The base's pose by odometry, with any jump taken out."""
        now = self._track.at(stamp)
        if self._pending:
            pose, covariance, then = self._pending
            step = se2.between(now if then is None else then, now)
            covariance = se2.propagate(pose, covariance, step, OdometryNoise().covariance(step))
            self.start_at(se2.compose(pose, step), covariance)
            self._pending, self._since_start, self._started_at = None, 0, stamp
        return now

    def has_odometry(self) -> bool:
        return bool(self._track)

    def publish(self, estimate: Estimate) -> None:
        self._last = estimate
        self._since_start += 1
        if estimate.status is Status.TRACKING and self._since_start > 2 * self._patience:
            self._patience = PATIENCE
        self.send("estimate", estimate)

    def on_odometry(self, odometry: Odometry) -> None:
        first = not self._track
        self._track.add(odometry)
        if first and self._pending and self._track:
            self._pending = (*self._pending[:2], self._track.latest)

    def on_reset(self, reset: Reset) -> None:
        self._pending, self._given, self._since_start = None, None, 0
        if reset.search:
            self.forget()
        else:
            self._pending = reset.pose, reset.covariance, self._track.latest if self._track else None
            self._given = (reset.pose, reset.covariance, self._track.latest) if self._track else None

    def on_hint(self, hint: Estimate) -> None:
        if not (self._pending and not self._last) and self._wants(hint):
            if self._last and not self._pending and self._last.status is Status.LOST:
                self._patience = min(2 * self._patience, 16 * PATIENCE)  # or bad hints would leave no time to search
            self._pending = hint.pose, hint.covariance + np.diag([0.05, 0.05, 0.03]) ** 2, self._track.at(hint.stamp)

    def _start_again(self) -> None:
        """On a new map. A pose that was given where the robot still stands was meant for that, and only came first."""
        given, self._given = self._given, None
        if given and math.dist(given[2][:2], self._track.latest[:2]) < SAME_PLACE:
            self._pending = given
        elif (last := self._last) and last.status in BELIEVED and not self._pending:
            covariance = last.covariance + np.diag(self.shared.start_sigma) ** 2
            self._pending = last.pose, covariance, self._track.at(last.stamp)

    def _wants(self, hint: Estimate) -> bool:
        """Whether to start again from a hint: with no pose, when lost, or when the arbiter has overruled it."""
        last = self._last
        if hint.status not in BELIEVED or self._since_start < self._patience:
            return False
        if last is None or last.status is Status.INITIALIZING:
            return True
        overruled = last.source in hint.rejected and not 0 <= self._started_at - hint.stamp < CLOCK_RESET
        return overruled or (last.status is Status.LOST and hint.source != last.source)

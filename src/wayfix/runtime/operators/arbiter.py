"""The ports that the arbiters share, which is what lets one replace the other."""

import dataclasses
import time
from typing import ClassVar

import numpy as np

from wayfix.core import se2
from wayfix.core.messages import SECOND, Estimate, Message, Odometry, Reset, Status, Transform, Vote
from wayfix.estimation.arbiters.clocks import Clocks
from wayfix.estimation.arbiters.switch import Switch
from wayfix.estimation.odometry.track import CLOCK_RESET
from wayfix.runtime.operators.operator import Operator

HINT_PERIOD, VOTE_PERIOD = SECOND // 5, SECOND
STAND_IN = -1  # the epoch of the wheels while they stand in for the odometry


class Arbiter(Operator):
    """Gives a pose for every odometry message, estimate and reset."""

    inputs: ClassVar[dict[str, type[Message]]] = {
        "wheels": Odometry,
        "odometry": Odometry,
        "reset": Reset,
        "*": Estimate,
    }
    optional = ("wheels", "odometry", "*")
    outputs: ClassVar[dict[str, type[Message]]] = {
        "pose": Estimate,
        "map_to_odom": Transform,
        "hint": Estimate,
        "vote": Vote,
    }

    def make(self, start: Estimate) -> Switch:
        raise NotImplementedError

    def setup(self) -> None:
        start = None if self.restarts else self.shared.start
        # With no localizer at all, the pose is odometry's: from the start pose, or else the origin.
        status = Status.DEGRADED if start or not self.is_wired("*") else Status.INITIALIZING
        covariance = np.diag(self.shared.start_sigma if start else [0.01] * 3) ** 2
        self.method = self.make(Estimate(0, se2.pose(*start or ()), covariance, 1.0, status, "odometry"))
        self.newest, self.hinted, self.unanswered, self.news = -CLOCK_RESET, -HINT_PERIOD, 0, False
        self.reset_at, self.voted, self.rejected = -CLOCK_RESET, -VOTE_PERIOD, tuple[str, ...]()
        self._clocks = Clocks()
        self.localizers = len(self._placement.inputs.keys() - self.inputs.keys())
        self.method.expects_many = self.localizers > 1

    def on_wheels(self, odometry: Odometry) -> None:
        self._time_odometry("wheels", odometry)
        self.unanswered += 1
        if self.unanswered > 2 and not self.replaying:
            counted = odometry.counted if len(odometry.counted) else odometry.pose
            self.follow(dataclasses.replace(odometry, epoch=STAND_IN, counted=counted))

    def on_odometry(self, odometry: Odometry) -> None:
        self._time_odometry("odometry", odometry)
        self.unanswered = 0
        self.follow(odometry)

    def on_reset(self, reset: Reset) -> None:
        status = Status.INITIALIZING if reset.search else Status.DEGRADED
        self.reset_at, self.news = self.newest, self.newest >= 0
        self.method.reset(Estimate(reset.stamp, reset.pose, reset.covariance, 1.0, status, "odometry"))

    def on_other(self, port: str, estimate: Estimate) -> None:
        estimate = self._dated(port, estimate)
        if 0 <= self.reset_at - estimate.stamp < CLOCK_RESET:
            return  # it was on its way when the pose was reset
        self.method.add_estimate(port, estimate)
        self.newest, self.news = max(self.newest, estimate.stamp), True

    def follow(self, odometry: Odometry) -> None:
        self.method.add_odometry(odometry)
        set_back = odometry.stamp < self.newest - CLOCK_RESET
        self.newest, self.news = odometry.stamp if set_back else max(self.newest, odometry.stamp), True

    def settle(self, stamp: int) -> None:
        if not (self.news or self.replaying):
            return
        # On the robot an estimate arrives after newer odometry, and corrects that.
        pose, self.news = self.method.step(self._clocks.date_step(stamp) if self.replaying else self.newest), False
        if self.restarts and pose.status is Status.INITIALIZING and not self.method.current:
            return  # the localizers still know, and will say so in a moment
        self.send("pose", pose)
        if self.is_wired("map_to_odom"):
            self.send("map_to_odom", Transform(pose.stamp, self.method.map_to_odom(pose)))
        if abs(pose.stamp - self.hinted) >= HINT_PERIOD:
            self.hinted = pose.stamp
            self.send("hint", dataclasses.replace(pose, rejected=self.method.overruled()))
        if self.localizers > 1 and (abs(pose.stamp - self.voted) >= VOTE_PERIOD or pose.rejected != self.rejected):
            self.voted, self.rejected = pose.stamp, pose.rejected
            self.send("vote", self.method.vote(pose.stamp))

    def _time_odometry(self, port: str, odometry: Odometry) -> None:
        self._clocks.add_odometry(port, odometry.stamp, None if self.replaying else time.time_ns())
        self._heed_clocks()

    def _dated(self, port: str, estimate: Estimate) -> Estimate:
        if self.replaying:
            stamp = self._clocks.date_replayed(port, estimate.stamp, self._stamp)
        else:
            stamp = self._clocks.date(port, estimate.stamp, time.time_ns())
        self._heed_clocks()
        return estimate if stamp == estimate.stamp else dataclasses.replace(estimate, stamp=stamp)

    def _heed_clocks(self) -> None:
        ahead = self._clocks.ahead
        if ahead - self.method.misdated:  # they may have been believed until now
            self.newest = min(self.newest, self._clocks.present)
            self.reset_at = min(self.reset_at, self.newest)
        self.method.distrust_clocks(ahead)

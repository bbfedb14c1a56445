"""The base class of the arbiters. They share their ports, which is what lets one replace the other."""

import dataclasses
import time
from typing import ClassVar

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause
from wayfix.core.messages import SECOND, Estimate, Message, Odometry, Reset, Status, Transform, Vote
from wayfix.core.reliability import USUAL_CAUSES, with_floor
from wayfix.estimation.arbiters.clocks import Clocks
from wayfix.estimation.arbiters.floor import FloorChoice
from wayfix.estimation.arbiters.switch import Switch
from wayfix.estimation.odometry.track import CLOCK_RESET
from wayfix.runtime.operators.operator import Operator

HINT_PERIOD = SECOND // 5  # often enough that a localizer which needs a hint hardly waits
VOTE_PERIOD = SECOND  # The vote is for people to read. It is also sent whenever a localizer is rejected or let back in.

# On the robot, the raw wheels stand in for the odometry when its source has stopped, as during a restart.
MAX_WHEELS_WITHOUT_ODOMETRY = 2  # messages. One or two may simply have overtaken the odometry that is made from them.
STAND_IN_EPOCH = -1  # No real odometry has it, so the change to the wheels and back is bridged like any restart.

ORIGIN_SIGMAS = (0.01, 0.01, 0.01)  # m and rad, of the origin as a start pose: it is exact by definition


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
        """Return the algorithm that chooses or fuses the pose. `start` stands until a localizer knows better."""
        raise NotImplementedError

    def setup(self) -> None:
        self.method = self.make(self._start_estimate())
        self.localizers = len(self._placement.inputs.keys() - self.inputs.keys())
        self.method.expects_many = self.localizers > 1
        self._clocks = Clocks()
        self._floors = FloorChoice(self.floor)
        self._needs_floor = bool(self._floor_names and self.localizers)
        self._awaits_map = bool(self.shared.map and not self.shared.map.exists() and not self.replaying)

        self._is_pose_due: bool = False  # whether an input has arrived that no pose has been sent for yet
        self.unanswered = 0  # the wheel messages since the last odometry message
        self.rejected: tuple[str, ...] = ()  # the localizers that the last vote had as rejected

        # The stamps of the newest input, and of the last reset, hint and vote. At first they are long ago.
        self.newest = -CLOCK_RESET
        self.reset_at = -CLOCK_RESET
        self.hinted = -HINT_PERIOD
        self.voted = -VOTE_PERIOD

    def on_wheels(self, odometry: Odometry) -> None:
        self._read_odometry_clock("wheels", odometry)
        self.unanswered += 1
        if self.unanswered > MAX_WHEELS_WITHOUT_ODOMETRY and not self.replaying:
            counted = odometry.counted if len(odometry.counted) else odometry.pose
            self.follow(dataclasses.replace(odometry, epoch=STAND_IN_EPOCH, counted=counted))

    def on_odometry(self, odometry: Odometry) -> None:
        self._read_odometry_clock("odometry", odometry)
        self.unanswered = 0
        self.follow(odometry)

    def on_reset(self, reset: Reset) -> None:
        if reset.keeps_pose and reset.floor in ("", self._floors.floor):
            return
        if self._needs_floor and (reset.floor in self.site.floors or reset.search):
            self._floors.floor = reset.floor if reset.floor in self.site.floors else ""
        status = Status.INITIALIZING if reset.search else Status.DEGRADED
        self.method.reset(self._given(reset.stamp, reset.pose, reset.covariance, status))
        self.reset_at = self.newest
        self._is_pose_due = self.newest >= 0  # Before the first input there is no stamp to give a pose for.

    def on_other(self, port: str, estimate: Estimate) -> None:
        """Take an estimate from any localizer."""
        self._awaits_map = False
        estimate = self._with_corrected_stamp(port, estimate)
        predates_reset = 0 <= self.reset_at - estimate.stamp < CLOCK_RESET
        if predates_reset:
            return
        if self._floors.hear(port, estimate.floor):  # What the others have said was of another floor.
            self.method.reset(self._given(estimate.stamp, estimate.pose, estimate.covariance, Status.INITIALIZING))
        if estimate.floor == self._floors.floor or not estimate.floor:
            self.method.add_estimate(port, estimate)
        self.newest = max(self.newest, estimate.stamp)
        self._is_pose_due = True

    def follow(self, odometry: Odometry) -> None:
        """Move the pose on by an odometry message."""
        self.method.add_odometry(odometry)
        clock_was_set_back = odometry.stamp < self.newest - CLOCK_RESET
        if clock_was_set_back or odometry.stamp > self.newest:
            self.newest = odometry.stamp
        self._is_pose_due = True

    def settle(self, stamp: int) -> None:
        """Send the pose, and whichever other outputs are due."""
        if not (self._is_pose_due or self.replaying):
            return
        self._is_pose_due = False
        # On the robot an estimate arrives after newer odometry, so the pose is for the newest stamp of all.
        pose = self.method.step(self._clocks.date_step(stamp) if self.replaying else self.newest)
        if self.restarts and pose.status is Status.INITIALIZING and not self.method.current:
            return  # The localizers still know the pose, and will say so in a moment.

        pose = with_floor(pose, self._floors.floor, is_needed=self._needs_floor)
        if self._awaits_map and pose.source == "odometry" and pose.cause:
            pose = dataclasses.replace(pose, cause=str(Cause.NO_MAP))
        self.send("pose", pose)
        if self.is_wired("map_to_odom"):
            self.send("map_to_odom", Transform(pose.stamp, self.method.map_to_odom(pose)))
        if abs(pose.stamp - self.hinted) >= HINT_PERIOD:
            self._send_hint(pose)
        if self.localizers > 1 and (abs(pose.stamp - self.voted) >= VOTE_PERIOD or pose.rejected != self.rejected):
            self._send_vote(pose)

    @property
    def news(self) -> bool:
        """Whether a pose is due, under the name by which users' scripts may read and set it."""
        return self._is_pose_due

    @news.setter
    def news(self, is_due: bool) -> None:
        self._is_pose_due = is_due

    def _start_estimate(self) -> Estimate:
        """Return the start pose, or else the origin. With no localizer at all, odometry carries on from there."""
        if self.shared.start and not self.restarts:  # After a restart the robot is elsewhere.
            covariance = np.diag(self.shared.start_sigma) ** 2
            return self._given(0, se2.pose(*self.shared.start), covariance, Status.DEGRADED)
        status = Status.INITIALIZING if self.is_wired("*") else Status.DEGRADED
        return self._given(0, se2.pose(), np.diag(ORIGIN_SIGMAS) ** 2, status)

    def _given(self, stamp: int, pose: Floats, covariance: Floats, status: Status) -> Estimate:
        """Return the estimate of a pose that no localizer has spoken of yet."""
        cause = USUAL_CAUSES[status] if self.is_wired("*") else Cause.NO_MAP
        return Estimate(stamp, pose, covariance, 1.0, status, "odometry", cause=str(cause))

    def _send_hint(self, pose: Estimate) -> None:
        """Send the pose back to the localizers, naming those that should start again from it."""
        self.hinted = pose.stamp
        overruled = self.method.overruled()
        self.send("hint", pose if overruled == pose.rejected else dataclasses.replace(pose, rejected=overruled))

    def _send_vote(self, pose: Estimate) -> None:
        self.voted = pose.stamp
        self.rejected = pose.rejected
        self.send("vote", self.method.vote(pose.stamp))

    def _read_odometry_clock(self, port: str, odometry: Odometry) -> None:
        """Note an odometry stamp, against which the localizers' clocks are checked."""
        host_time = None if self.replaying else time.time_ns()
        self._clocks.add_odometry(port, odometry.stamp, host_time)
        self._distrust_clocks_ahead()

    def _with_corrected_stamp(self, port: str, estimate: Estimate) -> Estimate:
        """Return the estimate with the stamp at which it was really made, if its localizer's clock runs ahead."""
        if self.replaying:
            stamp = self._clocks.date_replayed(port, estimate.stamp, self._stamp)
        else:
            stamp = self._clocks.date(port, estimate.stamp, time.time_ns())
        self._distrust_clocks_ahead()
        return estimate if stamp == estimate.stamp else dataclasses.replace(estimate, stamp=stamp)

    def _distrust_clocks_ahead(self) -> None:
        """Tell the method whose clocks run ahead, and take back any stamp of theirs that was believed until now."""
        ahead = self._clocks.ahead
        if ahead - self.method.misdated:
            self.newest = min(self.newest, self._clocks.present)
            self.reset_at = min(self.reset_at, self.newest)
        self.method.distrust_clocks(ahead)
